// The M/M/S/N queue in closed form, for the paper's bounds. See kernels/bounds.py.
#pragma once

#include "call.h"
#include "solvers/number.h"

namespace sweep::cpu::queue {

// The steady state of M/M/S/N. Both shares are sums, so neither is 1 minus the other.
template <class T>
struct Queue {
  T blocked, admitted;
};

// qⱽ, and the sum of qⁱ over i < V.
template <class T>
struct Geometric {
  T power, sum;
};

// Built from the bits of V, highest first. The closed form cancels near q = 1; doubling only adds.
template <class T>
Geometric<T> geometric(const T& ratio, Lanes count) {
  T power = all_lanes(1), sum{};
  double bit = 1;
  while (2 * bit <= largest(count)) bit *= 2;
  for (Lanes terms{}; bit >= 1; bit /= 2) {
    sum = sum + sum * power;
    power = power * power;
    terms *= 2;
    const Mask odd = count >= (terms + 1) * bit;
    sum = where(odd, sum + power, sum);
    power = where(odd, power * ratio, power);
    terms += one_if(odd);
  }
  return {power, sum};
}

// Solve M/M/S/N at the offered load λ/ν.
template <class T>
Queue<T> solve(const T& load, Lanes capacity, Lanes bays) {
  // Erlang's loss probability and its complement, one bay at a time.
  T lost = all_lanes(1), kept{};
  for (double k = 1, most = largest(bays); k <= most; ++k) {
    const T overflow = load * lost, scale = reciprocal(overflow + all_lanes(k));
    lost = where(k <= bays, overflow * scale, lost);
    kept = where(k <= bays, scale * all_lanes(k), kept);
  }
  // The states from S to N form a geometric series. It is summed from its heavier end.
  const Lanes spaces = capacity - bays;
  const Mask light = value(load) <= bays;
  const Lanes divisor = where(light, bays, value(load));
  const T ratio = T::of(where(light, value(load), bays) / divisor, [&](int k) {
    return where(light, load.slope[k], -load.slope[k] / divisor * bays) / divisor;
  });
  const auto [power, sum] = geometric(ratio, spaces);
  const T blocked = where(light, lost * power, lost);
  const T admitted = where(light, kept + lost * sum, kept * power + lost * ratio * sum);
  const T per_mass = reciprocal(blocked + admitted);
  return {blocked * per_mass, admitted * per_mass};
}

// `blocked` and `admitted` are (2, points): each share, and then its derivative by ln(λ/ν).
inline void answer(const Call& call) {
  constexpr std::int64_t kBatch = 1024 * kLanes;
  const auto loads = call.input("load"), capacities = call.input("capacity");
  const auto bays = call.input("swap_bays");
  const auto blocked = call.output("blocked"), admitted = call.output("admitted");
  const std::int64_t count = loads.shape[0];
  call.pool().run((count + kBatch - 1) / kBatch, [&](std::int64_t batch) {
    const std::int64_t end = std::min(count, (batch + 1) * kBatch);
    for (auto k = batch * kBatch; k < end && !is_cancelled(); k += kLanes) {
      const auto of = [&](const Array<const double>& column) {
        return gather([&](int lane) { return column(std::min(k + lane, count - 1)); });
      };
      const auto load = Dual<Lanes, 1>::of(of(loads), [&](int) { return of(loads); });
      const auto shares = solve(load, of(capacities), of(bays));
      for (int lane = 0; lane < kLanes && k + lane < count; ++lane) {
        blocked(0, k + lane) = shares.blocked.value[lane];
        blocked(1, k + lane) = shares.blocked.slope[0][lane];
        admitted(0, k + lane) = shares.admitted.value[lane];
        admitted(1, k + lane) = shares.admitted.slope[0][lane];
      }
    }
  });
}

}  // namespace sweep::cpu::queue
