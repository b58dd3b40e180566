// The M/M/S/N queue, and the modes. See kernels/bounds.py.
#pragma once

#include "number.h"

namespace sweep::bounds {

// A charger count within this relative distance of the threshold is critical.
constexpr double kCritical = 1e-12;

struct Sides {
  Mask charging, swapping;  // Neither: critical.
};

inline Sides sides(Lanes chargers, Lanes threshold) {
  return {chargers<threshold * (1 - kCritical), chargers> threshold * (1 + kCritical)};
}

// The steady state of M/M/S/N. Both shares are sums, so neither is 1 minus the other.
template <class T>
struct Queue {
  T blocked, admitted, waiting;
};

// qⱽ, and the sums of qⁱ and i·qⁱ over i < V.
template <class T>
struct Geometric {
  T power, plain, weighted;
};

// Built from the bits of V, highest first. The closed forms cancel near q = 1; doubling only adds.
template <class T>
Geometric<T> geometric(const T& ratio, Lanes count) {
  T power = all_lanes(1), plain{}, weighted{};
  double bit = 1;
  while (2 * bit <= largest(count)) bit *= 2;
  for (Lanes terms{}; bit >= 1; bit /= 2) {
    weighted = weighted + power * (weighted + plain * terms);
    plain = plain + plain * power;
    power = power * power;
    terms *= 2;
    const Mask odd = count >= (terms + 1) * bit;
    weighted = where(odd, weighted + power * terms, weighted);
    plain = where(odd, plain + power, plain);
    power = where(odd, power * ratio, power);
    terms += one_if(odd);
  }
  return {power, plain, weighted};
}

// Solve M/M/S/N at the offered load λ/ν.
template <class T>
Queue<T> queue(const T& load, Lanes capacity, Lanes bays) {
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
  const T ratio = where(light, load, T(bays)) / where(light, T(bays), load);
  const auto [power, plain, weighted] = geometric(ratio, spaces);
  const T blocked = where(light, lost * power, lost);
  const T admitted = where(light, kept + lost * plain, kept * power + lost * ratio * plain);
  const T waiting = lost * where(light, weighted + power * spaces, plain * spaces - weighted);
  const T mass = blocked + admitted;
  return {blocked / mass, admitted / mass, waiting / mass};
}

}  // namespace sweep::bounds
