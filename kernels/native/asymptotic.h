// The station with unlimited batteries. See kernels/asymptotic.py.
#pragma once

#include "bounds.h"
#include "climb.h"
#include "qbd.h"

namespace sweep::asymptotic {

// The homogeneous levels: from b = S if charging-limited, and from j = C if swapping-limited.
template <class T>
class Tail {
 public:
  Tail(const Phases<T>& phases, std::int64_t limit)
      : phases_(phases),
        size_(phases.size),
        censor_(size_, limit),
        lingering_(size_, size_ + 1),
        rising_(size_) {}

  // Censor them, given the excursions `back` below the first. Then x is that level, up to a
  // factor, and `beyond` and `heights` are the sums of x·Rᵏ and of k·x·Rᵏ over k ≥ 1.
  void solve(Lanes chargers, Lanes threshold, const Matrix<T>& back) {
    const auto [charging, swapping] = bounds::sides(chargers, threshold);
    // Critical lanes have no steady state. They solve a stable stand-in, which is discarded.
    chargers = where(charging | swapping, chargers, 2 * chargers);
    const T charges = phases_.charge * chargers;
    for (int n = 0; n < size_; ++n) {
      up_[n][n] = where(charging, charges, T{});
      down_[n][n] = where(charging, T{}, charges);
      if (n == 0) continue;
      up_[n][n - 1] = where(charging, T{}, phases_.swaps(n, phases_.bays));
      down_[n][n - 1] = where(charging, phases_.swaps(n, phases_.bays), T{});
    }
    censor_.censor(up_, down_, min(abs(chargers / threshold - 1), all_lanes(1)), hat_);

    // R(I − R)⁻¹ = up·Z, where Z is `lingering_`. Its exit rates are the solver's only difference.
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) {
        lingering_[i][j] = hat_[i][j] + up_[i][j];
        hat_[i][j] += back[i][j];
      }
      const T surplus = phases_.swaps(i, phases_.bays) - charges;
      lingering_[i][size_] = where(charging, surplus, T{} - surplus);
    }
    sojourn(lingering_);
    stationary(hat_, x.data());
    geometric(x, beyond);
    geometric(beyond, heights);
    for (int n = 0; n < size_; ++n) heights[n] += beyond[n];
  }

 private:
  void geometric(const Vector<T>& level, Vector<T>& above) {
    weigh(level.data(), up_, rising_.data(), size_);
    weigh(rising_.data(), lingering_, above.data(), size_);
  }

  const Phases<T>& phases_;
  int size_;
  qbd::Censor censor_;
  Matrix<T> up_{size_, size_}, down_{size_, size_}, hat_{size_, size_}, lingering_;
  Vector<T> rising_;

 public:
  Vector<T> x = rising_, beyond = rising_, heights = rising_;
};

// Solves one point in each lane after another, and keeps its climb over j from each to the next.
template <class T>
class Solver {
 public:
  // A positive `limit` selects the classical fixed point, and caps its steps.
  Solver(const Station& station, std::int64_t limit)
      : arrival_(station.arrival),
        phases_(station),
        queue_(bounds::queue(reciprocal(phases_.swap), all_lanes(station.capacity), station.bays)),
        climber_(phases_),
        depleted_(phases_.size),
        boundary_(phases_.size),
        tail_(phases_, limit) {}

  // The caller supplies the charger threshold, so that both agree on every point's mode.
  Metrics<T> solve(Lanes chargers, Lanes threshold) {
    using namespace climb;
    const auto [charging, swapping] = bounds::sides(chargers, threshold);
    // Lanes that do not need this climb yet keep pace with those that do, which is free.
    const Lanes reach = min(chargers, all_lanes(largest(where(swapping, chargers, Lanes{}))));
    depleted_.restart(depleted_.level > chargers);
    climber_.climb_depleted(depleted_, reach);
    boundary_.restart(~Mask{});
    const Lanes stock = where(charging, phases_.bays, Lanes{});
    climber_.climb_full(boundary_, stock, chargers, all_lanes(kInfinity));
    if (any(swapping)) boundary_.choose(~swapping, depleted_);

    tail_.solve(chargers, threshold, boundary_.back);
    std::array<T, kColumns> sums;
    weigh(tail_.x.data(), boundary_.rewards, sums.data(), kColumns);
    for (int n = 0; n < phases_.size; ++n) tail_.x[n] += tail_.beyond[n];
    const auto above = earned(phases_, tail_.x.data(), phases_.bays, ~Mask{}, boundary_.level);
    for (int column = 0; column < kColumns; ++column)
      sums[column] += above[column] * boundary_.unit;
    const T mass = sums[kBlocked] + sums[kAdmitted];
    const T height = sum(tail_.heights.data(), tail_.heights.data() + phases_.size);
    const T mean_level = (sums[kLevel] + height * boundary_.unit) / mass;

    // Unless the chargers limit the flow, the EVs see M/M/S/N.
    const T admitted = where(charging, phases_.charge * chargers, queue_.admitted);
    const T waiting = where(charging, sums[kWaiting] / mass, queue_.waiting);
    const Lanes by_arrivals = abs(value(sums[kAdmitted] / mass / admitted) - 1);
    const Lanes by_swaps = abs(value(phases_.swap * sums[kServing] / mass / admitted) - 1);
    const Lanes residual =
        where(value(mean_level) >= 0, max(by_arrivals, by_swaps), all_lanes(kNan));

    const T one = all_lanes(1), endless = all_lanes(kInfinity);
    Metrics<T> metrics;
    metrics.blocking = where(charging, one - admitted, queue_.blocked);
    metrics.throughput = admitted * arrival_;
    metrics.p_enough = where(charging, sums[kEnough] / mass, one);
    metrics.p_busy = where(swapping, sums[kBusy] / mass, one);
    metrics.mean_evs = waiting + admitted / phases_.swap;
    metrics.mean_wait = waiting / admitted * (1 / arrival_);
    metrics.mean_full = where(charging, mean_level, endless);
    metrics.mean_depleted = where(swapping, mean_level, endless);
    metrics.residual = where(charging | swapping, residual, Lanes{});
    return metrics;
  }

 private:
  Lanes arrival_;
  Phases<T> phases_;
  bounds::Queue<T> queue_;
  climb::Climber<T> climber_;
  climb::Climb<T> depleted_, boundary_;
  Tail<T> tail_;
};

}  // namespace sweep::asymptotic
