// Censor the chain's levels one at a time, and carry their rewards. See kernels/climb.py.
//
//     T = down(k+1)·sojourn(A + back, up(k)·e);   back = T·up(k);   w = T·(w + r(k))
#pragma once

#include <optional>
#include <utility>

#include "pool.h"
#include "station.h"

namespace sweep::climb {

// The columns of rewards. kDepth is the distance below the level that the climb has reached.
enum Column { kBlocked, kAdmitted, kWaiting, kServing, kEnough, kBusy, kLevel, kDepth, kColumns };

// The levels below `level`, censored. Rewards outgrow a double: w = rewards / unit.
template <class T>
struct Climb {
  explicit Climb(int size, int columns = kColumns) : back(size, size + 1), rewards(size, columns) {}

  // Keep this climb in the lanes of `mask`, and take `other` in the rest.
  void choose(Mask mask, const Climb& other) {
    level = where(mask, level, other.level);
    unit = where(mask, unit, other.unit);
    sweep::choose(mask, back, other.back);
    sweep::choose(mask, rewards, other.rewards);
  }

  // Send the lanes in `mask` back to level 0.
  void restart(Mask mask) {
    if (!any(mask)) return;
    level = where(mask, Lanes{}, level);
    unit = where(mask, all_lanes(1), unit);
    for (Matrix<T>* matrix : {&back, &rewards}) {
      for (T& entry : matrix->entries) entry = where(mask, T{}, entry);
    }
  }

  // Bring the rewards back to about 1 if their `peak` has strayed, and return the factor.
  Lanes rescale(Lanes peak) {
    peak = max(peak, unit);
    if (!any((peak > kLarge) | (peak < 1e-10))) return all_lanes(1);
    const Lanes factor = 1 / peak;
    scale(rewards, factor);
    unit *= factor;
    return factor;
  }

  Lanes level{}, unit = all_lanes(1);
  Matrix<T> back;  // With a spare last column, so that `sojourn` can work in place.
  Matrix<T> rewards;
};

// The rewards r(k) of phase n, at a level with `full` full batteries and, if `busy`, no idle
// charger.
template <class T>
std::array<Lanes, kColumns> rewards(const Phases<T>& phases, int n, Lanes full, Mask busy,
                                    Lanes level) {
  const Lanes serving = phases.serving(n, full), top = all_lanes(n == phases.size - 1);
  const Lanes enough = one_if(full >= min(all_lanes(n), phases.bays));
  return {top, 1 - top, double(n) - serving, serving, enough, one_if(busy), level, Lanes{}};
}

// sums = x·r(k), for such a level.
template <class T>
std::array<T, kColumns> earned(const Phases<T>& phases, const T* x, Lanes full, Mask busy,
                               Lanes level) {
  std::array<T, kColumns> sums{};
  for (int n = 0; n < phases.size; ++n) {
    const auto row = rewards(phases, n, full, busy, level);
    for (int column = 0; column < kColumns; ++column) sums[column] += x[n] * row[column];
  }
  return sums;
}

// T and the new `back`, from b = `level` with `busy` chargers at work.
template <class T>
void full_step(const Phases<T>& phases, Matrix<T>& back, Matrix<T>& transfer, Lanes level,
               Lanes busy) {
  const int size = phases.size;
  const T up = phases.charge * busy;
  phases.add_arrivals(back);
  for (int n = 0; n < size; ++n) back[n][size] = up;
  sojourn(back);
  // A swap leads from phase n of the level above to phase n − 1 of this one.
  for (int n = size - 1; n > 0; --n) {
    const T swaps = phases.swaps(n, level + 1);
    for (int j = 0; j < size; ++j) {
      const T time = swaps * back[n - 1][j];
      transfer[n][j] = time;
      back[n][j] = time * up;
    }
  }
  std::fill_n(transfer[0], size, T{});
  std::fill_n(back[0], size, T{});
}

// T and the new `back`, from j = `level` < C with a full battery for every bay.
template <class T>
void depleted_step(const Phases<T>& phases, Matrix<T>& back, Matrix<T>& transfer, Lanes level) {
  const int size = phases.size;
  phases.add_arrivals(back);
  for (int n = 0; n < size; ++n) back[n][size] = phases.swaps(n, phases.bays);
  sojourn(back);
  const T down = phases.charge * (level + 1);
  for (int j = 0; j < size; ++j) {
    const T swaps = phases.swaps(j, phases.bays);
    for (int n = 0; n < size; ++n) {
      const T time = down * back[n][j];
      transfer[n][j] = time;
      if (j > 0) back[n][j - 1] = time * swaps;
    }
  }
  for (int n = 0; n < size; ++n) back[n][size - 1] = T{};
}

// Takes climbs higher, and owns the room that this needs.
template <class T>
class Climber {
 public:
  explicit Climber(const Phases<T>& phases)
      : phases_(phases),
        transfer_(phases.size, phases.size),
        carried_(phases.size, kColumns),
        before_(phases.size) {}

  // Climb to b = `target`. `batteries` may be infinite.
  void climb_full(Climb<T>& climb, Lanes target, Lanes chargers, Lanes batteries) {
    std::optional<Matrix<T>> earlier;
    for (int steps = 1; any(climb.level < target); ++steps) {
      const Lanes level = climb.level, spare = batteries - level;
      // The floor of 1 only keeps lanes that have already arrived finite.
      step(climb, target, level, spare >= chargers,
           [&] { full_step(phases_, climb.back, transfer_, level, clip(spare, 1, chargers)); });
      if (steps % kCheckEvery != 0 || !any(target - climb.level > kWorthJumping)) continue;
      const Mask climbing = climb.level < target, alike = level >= phases_.bays + kCheckEvery;
      if (earlier && all(~climbing | (alike & is_settled(*earlier)))) {
        return jump(climb, target);
      }
      earlier = transfer_;
    }
  }

  // Climb to j = `target` ≤ C.
  void climb_depleted(Climb<T>& climb, Lanes target) {
    while (any(climb.level < target)) {
      step(climb, target, phases_.bays, Mask{},
           [&] { depleted_step(phases_, climb.back, transfer_, climb.level); });
    }
  }

 private:
  static constexpr int kCheckEvery = 32, kWorthJumping = 64;

  // One level up, in the lanes that have not reached `target`.
  template <class Censor>
  void step(Climb<T>& climb, Lanes target, Lanes full, Mask busy, Censor censor) {
    stop_if_cancelled();
    const Mask climbing = climb.level < target;
    if (!all(climbing)) before_ = climb;
    censor();
    add_rewards(climb, full, busy);
    product(transfer_, climb.rewards, carried_, kColumns);
    std::swap(climb.rewards, carried_);
    climb.rescale(heaviest(climb.rewards));
    climb.level += 1;
    if (!all(climbing)) climb.choose(climbing, before_);
  }

  // w += r(k), and everything lies one level deeper.
  void add_rewards(Climb<T>& climb, Lanes full, Mask busy) const {
    const Lanes unit = climb.unit, level = climb.level;
    for (int n = 0; n < phases_.size; ++n) {
      T* sums = climb.rewards[n];
      const auto row = rewards(phases_, n, full, busy, level);
      for (int column = 0; column < kDepth; ++column) sums[column] += unit * row[column];
      sums[kDepth] += sums[kBlocked] + sums[kAdmitted];
    }
  }

  static Lanes heaviest(const Matrix<T>& rewards) {
    Lanes peak{};
    for (int n = 0; n < rewards.rows; ++n) {
      peak = max(peak, value(rewards[n][kBlocked]) + value(rewards[n][kAdmitted]));
    }
    return peak;
  }

  // Where no entry of T has moved by more than rounding since it was `earlier`.
  Mask is_settled(const Matrix<T>& earlier) const {
    Mask settled = ~Mask{};
    for (std::size_t k = 0; k < earlier.entries.size(); ++k) {
      const Lanes now = value(transfer_.entries[k]);
      settled &= abs(now - value(earlier.entries[k])) <= 1e-14 * now + 1e-290;
    }
    return settled;
  }

  // The rest of a climb in which T no longer changes, in as many steps as its length has bits.
  //
  // A `stretch` is what m such levels earn on their own, and `power` is Tᵐ in the stretch's unit.
  // Two stretches of m levels make one of 2m.
  void jump(Climb<T>& climb, Lanes target) {
    const int size = phases_.size;
    Climb<T> stretch(size), twice(size);
    Matrix<T> power = transfer_, squared(size, size);
    add_rewards(stretch, phases_.bays, ~Mask{});
    product(power, stretch.rewards, carried_, kColumns);
    stretch.rewards = carried_;
    stretch.level = all_lanes(1);
    for (Mask left = __builtin_convertvector(max(target - climb.level, Lanes{}), Mask);
         any(left != 0); left >>= 1) {
      before_ = climb;
      append(climb, stretch, power);
      climb.choose((left & 1) != 0, before_);
      twice = stretch;
      const Lanes factor = append(twice, stretch, power);
      product(power, power, squared, size);
      scale(squared, factor);
      std::swap(power, squared);
      std::swap(stretch, twice);
    }
  }

  // Put `stretch` on top of `climb`, and return the factor by which that was then rescaled.
  Lanes append(Climb<T>& climb, const Climb<T>& stretch, const Matrix<T>& power) {
    for (int n = 0; n < phases_.size; ++n) {
      T *below = climb.rewards[n], *sums = carried_[n];
      below[kDepth] += (below[kBlocked] + below[kAdmitted]) * stretch.level;
      for (int j = 0; j < kColumns; ++j) sums[j] = stretch.rewards[n][j] * climb.unit;
      sums[kLevel] += (sums[kBlocked] + sums[kAdmitted]) * climb.level;
    }
    product(power, climb.rewards, carried_, kColumns, Into::kAdd);
    std::swap(climb.rewards, carried_);
    climb.level += stretch.level;
    climb.unit *= stretch.unit;
    return climb.rescale(heaviest(climb.rewards));
  }

  const Phases<T>& phases_;
  Matrix<T> transfer_, carried_;
  Climb<T> before_;
};

}  // namespace sweep::climb
