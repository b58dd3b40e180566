// The exact chain with finitely many levels, as two climbs that meet. See kernels/finite.py.
#pragma once

#include "jump.h"

namespace sweep {

// Where the climb over b from 0 and the climb over j from 0 meet: at b = max(B − C, min(floor, B)).
template <class Real>
struct Meeting {
  Meeting(Real floor, Real chargers, Real batteries)
      : full(max(batteries - chargers, min(floor, batteries))),
        depleted(batteries - full),
        shared_by(where(depleted == chargers, chargers, all_of<Real>(-1))) {}

  // Where the lower climb of an `earlier` meeting is of no use for this one.
  auto differs_below(const Meeting& earlier) const {
    return shared_by < 0 || shared_by != earlier.shared_by || full < earlier.full;
  }

  Real full, depleted;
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

// Solves one point after another, and keeps its two climbs from each to the next. Without `Stocks`
// it carries fewer rewards, and only the metrics of flows are right.
template <class Block, class Chain, bool Stocks>
class Finite {
 public:
  using Real = typename Block::Real;
  using Number = typename Block::Number;
  using Sums = typename Chain::Sums;

  Finite(Block& block, const Chain& chain) : block_(block), chain_(chain) {}

  auto solve(Real chargers, Real batteries) {
    const Meeting<Real> meeting(chain_.ample(), chargers, batteries);
    const auto full_level = [=](Real b) { return chain_.full_level(b, chargers, batteries); };
    const auto earn = [&](auto&&... arguments) { return earner_(arguments...); };

    lower_.restart(block_, meeting.differs_below(last_));
    last_ = meeting;
    jumper_.ascend(lower_, meeting.full, chain_.ample(), full_level, earn);
    upper_.restart(block_, upper_.level > meeting.depleted);
    ascend(
        block_, upper_, meeting.depleted, [&](Real j) { return chain_.depleted_level(j); }, earn);
    meet(block_, full_level(meeting.full), lower_, upper_, rates_, x_);

    Sums here = earned<Chain>(block_, full_level(meeting.full), x_), sums;
    Sums below = lower_.template sums<Sums>(block_, x_);
    Sums above = upper_.template sums<Sums>(block_, x_);
    chain_.complete_depleted(above);
    UNROLLED (k, Chain::kRewards) {
      here[k] = here[k] * (lower_.unit * upper_.unit);
      below[k] = below[k] * upper_.unit;
      above[k] = above[k] * lower_.unit;
      sums[k] = here[k] + below[k] + above[k];
    }
    // Each stock is the level on its own side of the meeting, and grows with the depth beyond it.
    const auto stock = [&](const Sums& own, Real at_meeting, const Sums& beyond) {
      const Number mass = chain_.mass(here) + chain_.mass(beyond);
      return own[Chain::kLevel] + mass * at_meeting + beyond[Chain::kDepth];
    };
    return chain_.metrics(sums, stock(below, meeting.full, above),
                          stock(above, meeting.depleted, below));
  }

 private:
  static constexpr int kLower = Stocks ? Chain::FullLevel::kColumns : int(Chain::kLevel);
  static constexpr int kUpper = Stocks ? Chain::DepletedLevel::kColumns : int(Chain::kLevel);

  Block& block_;
  const Chain& chain_;
  Earner<Block, Chain> earner_{block_, chain_};
  Jumper<Block, Chain, kLower> jumper_{block_, chain_};
  Climb<Block, kLower> lower_{block_};
  Climb<Block, kUpper> upper_{block_};
  Meeting<Real> last_{Real{}, Real{}, Real{}};
  typename Block::Square rates_{block_};
  typename Block::Column x_{block_};
};

}  // namespace sweep
