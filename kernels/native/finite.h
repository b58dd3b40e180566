// The exact chain of a station with B batteries. See kernels/finite.py.
#pragma once

#include "climb.h"

namespace sweep::finite {

// Solves one point in each lane after another, and keeps its two climbs from each to the next.
template <class T>
class Solver {
 public:
  explicit Solver(const Station& station)
      : arrival_(station.arrival),
        phases_(station),
        climber_(phases_),
        lower_(phases_.size),
        upper_(phases_.size),
        rates_(phases_.size, phases_.size),
        x_(phases_.size) {}

  // One climb starts from b = 0 and one from j = 0. They meet at b = max(B − C, min(S, B)), where
  // x is stationary for A + back_b + back_j and the sums are x·(r + w_b + w_j).
  Metrics<T> solve(Lanes chargers, Lanes batteries) {
    using namespace climb;
    const Lanes full = max(batteries - chargers, min(phases_.bays, batteries));
    const Lanes depleted = batteries - full;
    const Mask saturated = depleted == chargers;

    lower_.restart(~saturated | (chargers_ != chargers) | (lower_.level > full));
    climber_.climb_full(lower_, full, chargers, batteries);
    upper_.restart(upper_.level > depleted);
    climber_.climb_depleted(upper_, depleted);
    chargers_ = where(saturated, chargers, all_lanes(-1));

    for (int i = 0; i < phases_.size; ++i) {
      for (int j = 0; j < phases_.size; ++j) rates_[i][j] = lower_.back[i][j] + upper_.back[i][j];
    }
    phases_.add_arrivals(rates_);
    stationary(rates_, x_.data());

    std::array<T, kColumns> here = earned(phases_, x_.data(), full, saturated, full);
    std::array<T, kColumns> below, above, sums;
    weigh(x_.data(), lower_.rewards, below.data(), kColumns);
    weigh(x_.data(), upper_.rewards, above.data(), kColumns);
    for (int column = 0; column < kColumns; ++column) {
      here[column] = here[column] * (lower_.unit * upper_.unit);
      below[column] = below[column] * upper_.unit;
      above[column] = above[column] * lower_.unit;
      sums[column] = here[column] + below[column] + above[column];
    }
    const auto mass_of = [](const auto& part) { return part[kBlocked] + part[kAdmitted]; };
    const T mass = mass_of(sums);
    const T stock_full = below[kLevel] + (mass_of(here) + mass_of(above)) * full + above[kDepth];
    const T stock_depleted =
        above[kLevel] + (mass_of(here) + mass_of(below)) * depleted + below[kDepth];

    Metrics<T> metrics;
    metrics.blocking = sums[kBlocked] / mass;
    metrics.throughput = sums[kAdmitted] / mass * arrival_;
    metrics.p_enough = sums[kEnough] / mass;
    metrics.p_busy = sums[kBusy] / mass;
    metrics.mean_evs = (sums[kWaiting] + sums[kServing]) / mass;
    metrics.mean_wait = sums[kWaiting] / sums[kAdmitted] * (1 / arrival_);
    metrics.mean_full = stock_full / mass;
    metrics.mean_depleted = stock_depleted / mass;
    // EVs admitted against swaps done: true only if every level was solved right.
    metrics.residual =
        abs(value(phases_.swap) * value(sums[kServing]) / value(sums[kAdmitted]) - 1);
    return metrics;
  }

 private:
  Lanes arrival_;
  Phases<T> phases_;
  climb::Climber<T> climber_;
  climb::Climb<T> lower_, upper_;
  Lanes chargers_ = all_lanes(-1);  // The C that `lower_` was climbed for; −1 if for one B only.
  Matrix<T> rates_;
  Vector<T> x_;
};

}  // namespace sweep::finite
