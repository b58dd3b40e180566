// The exact chain with finitely many levels, as two climbs that meet. See kernels/finite.py.
#pragma once

#include "jump.h"

namespace sweep {

// The levels of j that are thought to hold all the probability that matters.
template <class Real>
struct Window {
  Real lowest{}, highest = all_of<Real>(kInfinity);
};

// Where the climb over b from 0 and the climb over j from 0 meet: at b = max(B − C, min(floor, B)),
// or as near to that as a window allows.
template <class Real>
struct Meeting {
  Meeting(Real floor, Real chargers, Real batteries, Window<Real> window = {})
      : depleted(
            max(min(min(chargers, max(batteries - floor, Real{})), window.highest), window.lowest)),
        full(batteries - depleted),
        shared_by(where(depleted == chargers, chargers, all_of<Real>(-1))) {}

  // Where the lower climb of an `earlier` meeting is of no use for this one.
  auto differs_below(const Meeting& earlier) const {
    return shared_by < 0 || shared_by != earlier.shared_by || full < earlier.full;
  }

  Real depleted, full;
  // If every charger is at work below the meeting, its C: that climb then serves every B. Else −1.
  Real shared_by;
};

// The stationary vector x of the one level that two climbs leave. `rates` is room to work in.
template <class Block, class Level, class Lower, class Upper>
void meet(Block& block, const Level& level, const Lower& lower, const Upper& upper,
          typename Block::Square& rates, typename Block::Column& x) {
  block.each([](int, int, auto& sum, const auto& a, const auto& b) { sum = a + b; }, rates,
             lower.below.rates, upper.below.rates);
  add_local(block, level, rates);
  block.stationary(rates, x);
}

// The sums over all levels, from those below a meeting, at it and above it. Each side's come in its
// climb's unit. `full_there` and `depleted_there` are the stocks at the meeting.
template <class Chain>
struct Joined {
  using Real = typename Chain::Real;
  using Sums = typename Chain::Sums;

  Joined(const Chain& chain, Sums below, Sums here, Sums above, Real lower_unit, Real upper_unit,
         Real full_there, Real depleted_there) {
    chain.complete_depleted(above);
    UNROLLED (k, Chain::kRewards) {
      here[k] = here[k] * (lower_unit * upper_unit);
      below[k] = below[k] * upper_unit;
      above[k] = above[k] * lower_unit;
      sums[k] = here[k] + below[k] + above[k];
    }
    // Each stock is the level on its own side of the meeting, and grows with the depth beyond it.
    const auto stock = [&](const Sums& own, Real at_meeting, const Sums& beyond) {
      const auto mass = chain.mass(here) + chain.mass(beyond);
      return own[Chain::kLevel] + mass * at_meeting + beyond[Chain::kDepth];
    };
    full = stock(below, full_there, above), depleted = stock(above, depleted_there, below);
    mass_there = value(chain.mass(here));
  }

  // Where it could show in a metric if each sum were off by `left_out`.
  typename Chain::Mask could_show(Real left_out, bool stocks) const {
    constexpr double kUnseen = 1e-13;
    const auto shows = [&](const auto& sum) {
      return value(sum) != 0 && !(left_out <= kUnseen * value(sum));
    };
    auto in_any = stocks ? shows(full) || shows(depleted) || shows(sums[Chain::kEnough])
                         : typename Chain::Mask{};
    UNROLLED (k, Chain::kFlows) in_any = in_any || shows(sums[k]);
    return in_any;
  }

  Sums sums;
  decltype(Chain::Results::blocking) full, depleted;
  Real mass_there;
};

// Solves one point after another, and keeps its two climbs from each to the next. Without `Stocks`
// it carries fewer rewards, and only the metrics of flows are right.
template <class Block, class Chain, bool Stocks>
class Finite {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Sums = typename Chain::Sums;

  Finite(Block& block, const Chain& chain) : block_(block), chain_(chain) {}

  // Levels outside the window are left out, unless its edges turn out to matter.
  auto solve(Real chargers, Real batteries, Window<Real> window = {}) {
    for (window_ = window;;) {
      typename Block::Mask matters;
      const auto metrics = attempt(chargers, batteries, window_, matters);
      if (!block_.any(matters)) return metrics;
      window_.lowest = where(matters, Real{}, window_.lowest);
      window_.highest = where(matters, all_of<Real>(kInfinity), window_.highest);
    }
  }

 private:
  static constexpr int kLower = Stocks ? Chain::FullLevel::kColumns : Chain::kFlows;
  static constexpr int kUpper = Stocks ? Chain::DepletedLevel::kColumns : Chain::kFlows + 1;
  // No depleted level earns this reward, so it is free to carry the probability of the lowest.
  static constexpr int kLowest = Chain::kBusy;
  // How much of all probability the highest level may hold.
  static constexpr double kUnderflow = 1e-260;

  typename Chain::Results attempt(Real chargers, Real batteries, const Window<Real>& window,
                                  typename Block::Mask& edges_matter) {
    const Meeting<Real> earlier = meeting_;
    const Meeting<Real>& meeting = meeting_ = {chain_.ample(), chargers, batteries, window};
    const auto is_cut =
        meeting.depleted < Meeting<Real>(chain_.ample(), chargers, batteries).depleted;
    const auto full_level = [=](Real b) { return chain_.full_level(b, chargers, batteries); };
    const auto earn = [&](auto&&... arguments) { return earner_(arguments...); };

    const auto is_stale = meeting.differs_below(earlier);
    lower_.restart(block_, is_stale, where(is_cut, meeting.full, Real{}));
    jumper_.forget(is_stale);
    // Once back has settled, one more battery changes nothing at the meeting.
    const bool meets_anew = block_.any(!jumper_.settled() || window.lowest != lowest_);
    jumper_.ascend(lower_, meeting.full, chain_.ample(), full_level, earn);
    restart_upper(upper_.level > meeting.depleted || window.lowest != lowest_, window.lowest);
    ascend(
        block_, upper_, meeting.depleted, [&](Real j) { return chain_.depleted_level(j); }, earn);
    if (meets_anew) meet(block_, full_level(meeting.full), lower_, upper_, rates_, x_);

    Sums here = earned<Chain>(block_, full_level(meeting.full), x_);
    const Sums below = lower_.template sums<Sums>(block_, x_);
    Sums above = upper_.template sums<Sums>(block_, x_);
    const Real at_lowest = value(above[kLowest]) * lower_.unit;
    above[kLowest] = Number{};
    const Joined<Chain> joined(chain_, below, here, above, lower_.unit, upper_.unit, meeting.full,
                               meeting.depleted);

    edges_matter = is_cut && !(joined.mass_there <= kUnderflow * value(chain_.mass(joined.sums)));
    if (block_.any(window.lowest > 0)) {
      // No state adds more than this to any sum.
      const Real left_out = at_lowest * (batteries + block_.size());
      edges_matter = edges_matter || (window.lowest > 0 && joined.could_show(left_out, Stocks));
    }
    return chain_.metrics(joined.sums, joined.full, joined.depleted);
  }

  void restart_upper(typename Block::Mask mask, Real lowest) {
    if (!block_.any(mask)) return;
    upper_.restart(block_, mask, lowest_ = lowest);
    const Number one = all_of<Real>(1);
    block_.each(
        [&](int, int column, Number& entry) {
          if (column == kLowest) entry = where(mask && lowest > 0, one, entry);
        },
        upper_.below.rewards);
  }

  Block& block_;
  const Chain& chain_;
  Earner<Block, Chain> earner_{block_, chain_};
  Jumper<Block, Chain, kLower> jumper_{block_, chain_};
  Climb<Block, kLower> lower_{block_};
  Climb<Block, kUpper> upper_{block_};
  Window<Real> window_;
  Meeting<Real> meeting_{Real{}, Real{}, Real{}};
  Real lowest_{};  // Where `upper_` began.
  typename Block::Square rates_{block_};
  typename Block::Column x_{block_};
};

}  // namespace sweep
