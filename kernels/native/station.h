// A station's parameters, and the blocks of its Markov chain. See kernels/station.py.
#pragma once

#include <array>

#include "linalg.h"

namespace sweep {

// λ, ν, μ and S. The lanes of a tile share their capacity N, so nothing is padded.
struct Station {
  Lanes arrival, swap, charge, bays;
  int capacity;
};

// A station in units of time that make λ = 1. Phase n is n EVs on site.
template <class T>
struct Phases {
  explicit Phases(const Station& station)
      : swap(station.swap / station.arrival),
        charge(station.charge / station.arrival),
        bays(station.bays),
        size(station.capacity + 1) {
    if constexpr (std::is_same_v<T, Dual>) {
      swap.by_swap = swap.value;  // d ν / d ln ν = ν
      charge.by_charge = charge.value;
    }
  }

  // min(n, b, S): the swaps under way in phase n, with `full` full batteries.
  Lanes serving(int n, Lanes full) const { return min(all_lanes(n), min(full, bays)); }
  // The rate at which swaps end there.
  T swaps(int n, Lanes full) const { return swap * serving(n, full); }

  // Add the block A, n → n + 1, to `rates`.
  void add_arrivals(Matrix<T>& rates) const {
    for (int n = 0; n + 1 < size; ++n) rates[n][n + 1] += all_lanes(1);
  }

  T swap, charge;
  Lanes bays;
  int size;
};

// What the chain kernels return for each lane. A NaN residual marks a failed solve.
template <class T>
struct Metrics {
  T blocking, throughput, p_enough, p_busy, mean_evs, mean_wait, mean_full, mean_depleted, residual;

  static constexpr int kCount = 9;
  std::array<T, kCount> in_order() const {
    return {blocking,  throughput, p_enough,      p_busy,  mean_evs,
            mean_wait, mean_full,  mean_depleted, residual};
  }
};

}  // namespace sweep
