// The chain with endless levels, which are all alike from some level on. See kernels/asymptotic.py.
#pragma once

#include "climb.h"
#include "qbd_slopes.h"

namespace sweep {

// Which side of the charger threshold a station is on. Within 1e-12 of it, neither: critical.
template <class Real>
struct Sides {
  Sides(Real chargers, Real threshold)
      : charging(threshold * (1 - 1e-12) > chargers),
        swapping(chargers > threshold * (1 + 1e-12)) {}
  MaskOf<Real> charging, swapping;
};

// The phases of a level as a birth–death chain, if it never runs out of levels to go down to. Calls
// `visit(n, x, factor)` with each x(n), up to a factor, by which all earlier ones are to be scaled.
template <class Number, class Level, class Visit>
void birth_death(const Level& level, int size, Visit visit) {
  using Real = RealOf<Number>;
  const Real one = all_of<Real>(1);
  Number x = one;
  visit(0, x, one);
  for (int n = 1; n < size; ++n) {
    x = x * level.forward(n - 1) * reciprocal(level.backward(n) + level.down(n));
    const Real factor = 1 / max(value(x), one);
    visit(n, x = x * factor, factor);
  }
}

// The levels that are alike: from b = S if charging-limited, and from j = C if swapping-limited.
template <class Block, class Chain>
class Tail {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Column = typename Block::Column;
  using Square = typename Block::Square;

  // A positive `most_steps` selects the classical fixed point, and caps its steps.
  Tail(Block& block, const Chain& chain, long long most_steps)
      : x(block),
        beyond(block),
        heights(block),
        block_(block),
        chain_(chain),
        most_steps_(most_steps) {}

  // Censor them. `add_back(rates)` adds the excursions below the first.
  template <class AddBack>
  void solve(Real chargers, Real threshold, AddBack add_back) {
    const Sides<Real> sides(chargers, threshold);
    // Critical stations have no steady state. They solve a stable stand-in, which is discarded.
    chargers = where(sides.charging || sides.swapping, chargers, 2 * chargers);
    const auto level = chain_.ample_level(chargers);
    set_blocks(level, sides.charging);
    censor(min(abs(chargers / threshold - 1), all_of<Real>(1)));

    // R(I − R)⁻¹ = up·Z, with this Z. Its exit rates are the solver's only difference.
    block_.each([](int, int, Number& sum, const Number& a, const Number& b) { sum = a + b; },
                z_.rates, u_, up_);
    block_.each_phase(
        [&](int n, Number& exit) {
          const Number surplus = level.down(n) - level.up(n);
          exit = where(sides.charging, surplus, Number{} - surplus);
        },
        z_.exits);
    block_.sojourn(z_);
    copy(block_, rates_, u_);
    add_back(rates_);
    block_.stationary(rates_, x);
    geometric(x, beyond);
    geometric(beyond, heights);
    block_.each_phase([](int, Number& sum, const Number& more) { sum += more; }, heights, beyond);
  }

  // The first of these levels up to a factor, and the sums of x·Rᵏ and of k·x·Rᵏ over k ≥ 1.
  Column x, beyond, heights;

 private:
  // The levels count as `level` does where `charging`, and the other way round elsewhere.
  template <class Level>
  void set_blocks(const Level& level, typename Block::Mask charging) {
    static_assert(Level::kUp != Level::kDown);
    const auto set = [&](auto& matrix, typename Block::Mask is_up) {
      block_.template along<Level::kUp>(
          matrix, [&](int n, Number& entry) { entry = where(is_up, level.up(n), Number{}); });
      block_.template along<Level::kDown>(
          matrix, [&](int n, Number& entry) { entry = where(is_up, Number{}, level.down(n)); });
    };
    set(up_, charging);
    set(down_, !charging);
    clear(block_, u_);
    add_local(block_, level, u_);
  }

  void censor(Real gap) {
    const auto of_values = [&](const auto& up, const auto& down, auto& u) {
      if constexpr (Block::kHasRoom) {
        if (most_steps_ > 0) return qbd_.fixed_point(up, down, gap, most_steps_, u);
      }
      qbd_.cyclic_reduction(up, down, gap, !block_.any(chain_.has_abandonments()), u);
    };
    if constexpr (kHasSlopes<Number>) {
      slopes_.solve(up_, down_, u_, of_values);
    } else {
      of_values(up_, down_, u_);
    }
  }

  void geometric(const Column& level, Column& above) {
    block_.weigh(level, up_, rising_);
    block_.weigh(rising_, z_.rates, above);
  }

  struct NoSlopes {
    explicit NoSlopes(Block&) {}
  };
  static auto slopes_of(Block& block) {
    if constexpr (kHasSlopes<Number>) {
      return QbdSlopes<Block>(block);
    } else {
      return NoSlopes(block);
    }
  }

  Block& block_;
  const Chain& chain_;
  const long long most_steps_;
  typename Block::Plain plain_ = block_.plain();
  Qbd<typename Block::Plain> qbd_{plain_};
  decltype(slopes_of(block_)) slopes_ = slopes_of(block_);
  Square up_{block_}, down_{block_}, u_{block_};
  typename Block::template Table<0> z_{block_};
  Square rates_{block_};
  Column rising_{block_};
};

// Solves one point after another, and keeps its climb over j from each to the next. Without
// `stocks`, only the metrics of flows are right.
template <class Block, class Chain>
class Asymptotic {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Mask = typename Block::Mask;
  using Sums = typename Chain::Sums;

  Asymptotic(Block& block, const Chain& chain, long long most_steps, bool stocks)
      : block_(block),
        chain_(chain),
        tail_(block, chain, most_steps),
        stocks_(stocks),
        queue_(queue()) {}

  // The caller supplies the charger threshold, so that both agree on every point's mode.
  auto solve(Real chargers, Real threshold) {
    const Sides<Real> sides(chargers, threshold);
    // Unless the chargers limit the flow, it is that of the queue alone.
    const Mask charging = sides.charging, swapping = stocks_ ? sides.swapping : Mask{};
    Sums sums{};
    if (block_.any(charging || swapping))
      sums = over_levels(chargers, threshold, charging, swapping);
    return chain_.limits(sums, queue_, charging, swapping, chargers, all_of<Real>(kInfinity));
  }

 private:
  Sums queue() const {
    const auto level = chain_.ample_level(Real{});
    Sums sums{};
    birth_death<Number>(level, block_.size(), [&](int n, const Number& x, Real factor) {
      const auto row = level.rewards(n);
      UNROLLED (k, Chain::kFlows) sums[k] = sums[k] * factor + x * row[k];
    });
    return sums;
  }

  Sums over_levels(Real chargers, Real threshold, Mask charging, Mask swapping) {
    const auto earn = [&](auto&&... arguments) { return earner_(arguments...); };
    // Stations that do not need this climb yet keep pace with those that do, which is free.
    const Real reach =
        min(chargers, all_of<Real>(block_.most_of_all(where(swapping, chargers, Real{}))));
    depleted_.restart(block_, depleted_.level > chargers);
    ascend(block_, depleted_, reach, [&](Real j) { return chain_.depleted_level(j); }, earn);
    full_.restart(block_, full_.level > 0);
    const Real endless = all_of<Real>(kInfinity);
    ascend(
        block_, full_, block_.any(charging) ? chain_.ample() : Real{},
        [&](Real b) { return chain_.full_level(b, chargers, endless); }, earn);

    tail_.solve(chargers, threshold, [&](auto& rates) {
      block_.each(
          [=](int, int, Number& entry, const Number& of_full, const Number& of_depleted) {
            entry += where(charging, of_full, of_depleted);
          },
          rates, full_.below.rates, depleted_.below.rates);
    });
    const Sums of_full = full_.template sums<Sums>(block_, tail_.x);
    const Sums of_depleted = depleted_.template sums<Sums>(block_, tail_.x);
    block_.each_phase([](int, Number& sum, const Number& x) { sum += x; }, tail_.beyond, tail_.x);
    Sums sums = earned<Chain>(block_, chain_.ample_level(chargers), tail_.beyond);
    const Real first = where(charging, full_.level, depleted_.level);
    sums[Chain::kLevel] = chain_.mass(sums) * first + block_.sum(tail_.heights);
    const Real unit = where(charging, full_.unit, depleted_.unit);
    UNROLLED (k, Chain::kRewards) {
      sums[k] = sums[k] * unit + where(charging, of_full[k], of_depleted[k]);
    }
    return sums;
  }

  Block& block_;
  const Chain& chain_;
  Tail<Block, Chain> tail_;
  const bool stocks_;
  const Sums queue_;
  Earner<Block, Chain> earner_{block_, chain_};
  Climb<Block, Chain::FullLevel::kColumns> full_{block_};
  Climb<Block, Chain::DepletedLevel::kColumns> depleted_{block_};
};

}  // namespace sweep
