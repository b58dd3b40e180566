// The lowest levels one by one, and the rest as their sum: what an arrival's wait depends on. See
// kernels/arrivals.py. Each solver returns a Square over (phase, level), up to a factor.
#pragma once

#include "asymptotic.h"
#include "finite.h"

namespace sweep {

// The levels below the floor, whose matrices T are kept to come down again.
template <class Block, class Chain>
class LowLevels {
 public:
  using Real = typename Block::Real;
  using Mask = typename Block::Mask;
  using Column = typename Block::Column;
  using Square = typename Block::Square;

  LowLevels(Block& block, const Chain& chain) : block_(block), chain_(chain) {}

  // Climb to the floor, and return the excursions below it.
  const Square& climb(Real floor, Real chargers, Real batteries) {
    const auto level_at = [&](Real b) { return chain_.full_level(b, chargers, batteries); };
    climb_.restart(block_, !Mask{});
    for (int b = 0; block_.go_on(double(b) < floor); ++b) {
      ascend(block_, climb_, min(all_of<Real>(b + 1), floor), level_at,
             [](auto&&...) { return all_of<Real>(1); });
      const Real per_up = 1 / level_at(all_of<Real>(b)).up(0);
      block_.each([=](int, int, Real& transfer, Real back) { transfer = back * per_up; },
                  transfers_[b], climb_.below.rates);
    }
    return climb_.below.rates;
  }

  // Every level, from x at the floor and the sum `above` of that level and all higher ones.
  Square& descend(Real floor, Column& x, const Column& above) {
    for (int b = block_.size() - 1; b >= 0; --b) {
      const Mask inside = double(b) < floor, on_floor = double(b) == floor;
      if (block_.any(inside)) block_.weigh(x, transfers_[b], lower_);
      block_.each_phase(
          [=](int, Real& own, Real lower, Real sum, Real& found) {
            own = where(inside, lower, own);
            found = where(inside, lower, where(on_floor, sum, Real{}));
          },
          x, lower_, above, found_.column(b));
      const Real peak = where(inside, max(block_.largest(x), all_of<Real>(1)), all_of<Real>(1));
      if (!block_.any(peak > kLarge)) continue;
      scale(block_, found_, 1 / peak);
      block_.each_phase([=](int, Real& own) { own /= peak; }, x);
    }
    return found_;
  }

 private:
  Block& block_;
  const Chain& chain_;
  Climb<Block, 0> climb_{block_};
  typename Block::Squares transfers_{block_, block_.size() - 1};
  Square found_{block_};
  Column lower_{block_};
};

// As `Finite`, but the two climbs meet no lower than the floor, b = min(N, B). Their rewards are
// the identity at every level, which gives the sum; and at the floor alone, which gives x there.
template <class Block, class Chain>
class FiniteArrivals {
 public:
  using Real = typename Block::Real;

  FiniteArrivals(Block& block, const Chain& chain) : block_(block), chain_(chain) {}

  typename Block::Square& solve(Real chargers, Real batteries) {
    const Real floor = min(all_of<Real>(size_ - 1), batteries);
    const Meeting<Real> meeting(floor, chargers, batteries);
    const auto full_level = [=](Real b) { return chain_.full_level(b, chargers, batteries); };
    const auto stale = meeting.differs_below(last_);
    last_ = meeting;
    if (block_.any(stale)) {
      lower_.restart(block_, stale, floor);
      copy(block_, lower_.below.rates, low_.climb(floor, chargers, batteries), stale);
    }
    ascend(block_, lower_, meeting.full, full_level,
           [&](auto& rewards, const auto&, Real b, Real unit) {
             add_identity(rewards.square(1), where(b == floor, unit, Real{}));
             return earn_everywhere(rewards, unit);
           });
    upper_.restart(block_, upper_.level > meeting.depleted);
    ascend(
        block_, upper_, meeting.depleted, [&](Real j) { return chain_.depleted_level(j); },
        [&](auto& rewards, const auto&, Real, Real unit) {
          return earn_everywhere(rewards, unit);
        });
    meet(block_, full_level(meeting.full), lower_, upper_, rates_, x_);

    block_.weigh(x_, lower_.below.rewards.square(0), below_);
    block_.weigh(x_, lower_.below.rewards.square(1), at_floor_);
    block_.weigh(x_, upper_.below.rewards.square(0), above_);
    block_.each_phase(
        [&](int, Real& above, Real& at_floor, Real below, Real x) {
          const Real here = x * lower_.unit;
          above = above * lower_.unit + (below + here) * upper_.unit;
          at_floor = (at_floor + where(meeting.full == floor, here, Real{})) * upper_.unit;
        },
        above_, at_floor_, below_, x_);
    return low_.descend(floor, at_floor_, above_);
  }

 private:
  void add_identity(typename Block::Square rewards, Real unit) {
    block_.template along<0>(rewards, [=](int, Real& entry) { entry += unit; });
  }

  template <class Rewards>
  Real earn_everywhere(Rewards& rewards, Real unit) {
    add_identity(rewards.square(0), unit);
    block_.row_sums(rewards.square(0), below_);
    return block_.largest(below_);
  }

  Block& block_;
  const Chain& chain_;
  const int size_ = block_.size();
  LowLevels<Block, Chain> low_{block_, chain_};
  Climb<Block, kAnyColumns> lower_{block_, 2 * size_}, upper_{block_, size_};
  Meeting<Real> last_{Real{}, Real{}, Real{}};
  typename Block::Square rates_{block_};
  typename Block::Column x_{block_}, below_{block_}, at_floor_{block_}, above_{block_};
};

// With endless levels. Unless the chargers limit the flow, all the mass lies above the floor.
template <class Block, class Chain>
class AsymptoticArrivals {
 public:
  using Real = typename Block::Real;

  AsymptoticArrivals(Block& block, const Chain& chain) : block_(block), chain_(chain) {
    birth_death<Real>(chain.ample_level(Real{}), block.size(), [&](int n, Real x, Real factor) {
      block.each_phase([=](int own, Real& entry) { entry = own == n ? x : entry * factor; },
                       queue_);
    });
  }

  typename Block::Square& solve(Real chargers, Real threshold) {
    const Real floor = all_of<Real>(block_.size() - 1);
    const auto charging = Sides<Real>(chargers, threshold).charging;
    if (block_.any(charging)) {
      const auto& back = low_.climb(floor, chargers, all_of<Real>(kInfinity));
      tail_.solve(chargers, threshold, [&](auto& rates) {
        block_.each([](int, int, Real& entry, Real more) { entry += more; }, rates, back);
      });
    }
    block_.each_phase(
        [=](int, Real& x, Real& beyond, Real queue) {
          beyond = where(charging, x + beyond, queue);
          x = where(charging, x, Real{});
        },
        tail_.x, tail_.beyond, queue_);
    return low_.descend(floor, tail_.x, tail_.beyond);
  }

 private:
  Block& block_;
  const Chain& chain_;
  LowLevels<Block, Chain> low_{block_, chain_};
  Tail<Block, Chain> tail_{block_, chain_, 0};
  typename Block::Column queue_{block_};
};

}  // namespace sweep
