// The states (n, b) that admitted EVs find under steady demand. See kernels/seen.py.
#pragma once

#include "asymptotic.h"

namespace sweep::seen {

using Climb = climb::Climb<Lanes>;

// The levels below the floor, b = min(N, B), whose matrices T are kept to come down again.
class Low {
 public:
  explicit Low(const Phases<Lanes>& phases) : phases_(phases) {}

  // Leave in `back` the excursions below the floor.
  void climb(Matrix<Lanes>& back, Lanes chargers, Lanes batteries) {
    back.clear();
    for (int level = 0; level + 1 < size_ && any(double(level) < batteries); ++level) {
      stop_if_cancelled();
      const Mask climbing = double(level) < batteries;
      if (!all(climbing)) before_ = back;
      const Lanes busy = clip(batteries - double(level), 1, chargers);
      climb::full_step(phases_, back, transfers_[level], all_lanes(level), busy);
      if (!all(climbing)) choose(climbing, back, before_);
    }
  }

  // Every level, from x at the floor and the sum `above` of that level and all higher ones.
  Matrix<Lanes>& descend(Lanes floor, const Lanes* at_floor, const Lanes* above) {
    std::copy_n(at_floor, size_, x_.data());
    for (int level = size_ - 1; level >= 0; --level) {
      const Mask inside = double(level) < floor, on_floor = double(level) == floor;
      if (any(inside)) weigh(x_.data(), transfers_[level], lower_.data(), size_);
      Lanes peak = all_lanes(1);
      for (int n = 0; n < size_; ++n) {
        x_[n] = where(inside, lower_[n], x_[n]);
        found_[n][level] = where(inside, x_[n], where(on_floor, above[n], Lanes{}));
        peak = max(where(inside, x_[n], peak), peak);
      }
      if (!any(peak > kLarge)) continue;
      scale(found_, 1 / peak);
      for (Lanes& entry : x_) entry /= peak;
    }
    return found_;
  }

 private:
  const Phases<Lanes>& phases_;
  const int size_ = phases_.size;
  Matrix<Lanes> found_{size_, size_}, before_{size_, size_ + 1};
  Vector<Matrix<Lanes>> transfers_ = Vector<Matrix<Lanes>>(size_ - 1, found_);
  Vector<Lanes> x_ = Vector<Lanes>(size_), lower_ = x_;
};

// As finite::Solver, but the two climbs meet no lower than the floor.
class Finite {
 public:
  explicit Finite(const Station& station) : phases_(station) {}

  Matrix<Lanes>& solve(Lanes chargers, Lanes batteries) {
    const Lanes floor = min(all_lanes(size_ - 1), batteries);
    const Lanes full = max(batteries - chargers, floor), depleted = batteries - full;
    const Mask saturated = depleted == chargers;
    const Mask stale = ~saturated | (chargers_ != chargers) | (lower_.level > full);
    chargers_ = where(saturated, chargers, all_lanes(-1));
    if (any(stale)) {
      at_floor_.level = floor;
      low_.climb(at_floor_.back, chargers, batteries);
      lower_.choose(~stale, at_floor_);
    }
    ascend(lower_, full, lower_spare_, floor,
           [&] { climb::full_step(phases_, lower_.back, transfer_, lower_.level, chargers); });
    upper_.restart(upper_.level > depleted);
    ascend(upper_, depleted, upper_spare_, floor,
           [&] { climb::depleted_step(phases_, upper_.back, transfer_, upper_.level); });

    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) transfer_[i][j] = lower_.back[i][j] + upper_.back[i][j];
    }
    phases_.add_arrivals(transfer_);
    stationary(transfer_, x_.data());
    weigh(x_.data(), lower_.rewards, below_.data(), 2 * size_);
    weigh(x_.data(), upper_.rewards, above_.data(), size_);
    for (int n = 0; n < size_; ++n) {
      const Lanes here = x_[n] * lower_.unit;
      above_[n] = above_[n] * lower_.unit + (below_[n] + here) * upper_.unit;
      x_[n] = (below_[size_ + n] + where(full == floor, here, Lanes{})) * upper_.unit;
    }
    return low_.descend(floor, x_.data(), above_.data());
  }

 private:
  template <class Censor>
  void ascend(Climb& climb, Lanes target, Climb& spare, Lanes floor, Censor censor) {
    const int columns = climb.rewards.columns;
    while (any(climb.level < target)) {
      stop_if_cancelled();
      const Mask climbing = climb.level < target;
      std::optional<Climb> before;
      if (!all(climbing)) before = climb;
      censor();
      for (int n = 0; n < size_; ++n) {
        climb.rewards[n][n] += climb.unit;
        if (columns > size_)
          climb.rewards[n][size_ + n] += climb.unit * one_if(climb.level == floor);
      }
      product(transfer_, climb.rewards, spare.rewards, columns);
      std::swap(climb.rewards, spare.rewards);
      Lanes peak{};
      for (int n = 0; n < size_; ++n)
        peak = max(peak, sum(climb.rewards[n], climb.rewards[n] + size_));
      climb.rescale(peak);
      climb.level += 1;
      if (before) climb.choose(climbing, *before);
    }
  }

  const Phases<Lanes> phases_;
  const int size_ = phases_.size;
  Low low_{phases_};
  Climb lower_{size_, 2 * size_}, at_floor_ = lower_, lower_spare_ = lower_;
  Climb upper_{size_, size_}, upper_spare_ = upper_;
  Lanes chargers_ = all_lanes(-1);
  Matrix<Lanes> transfer_{size_, size_};
  Vector<Lanes> x_ = Vector<Lanes>(size_), above_ = x_, below_ = Vector<Lanes>(2 * size_);
};

// With unlimited batteries. Unless the chargers limit the flow, EVs see M/M/S/N.
class Asymptotic {
 public:
  explicit Asymptotic(const Station& station) : phases_(station) {
    Matrix<Lanes> rates(size_, size_);
    phases_.add_arrivals(rates);
    for (int n = 1; n < size_; ++n) rates[n][n - 1] = phases_.swaps(n, phases_.bays);
    stationary(rates, queue_.data());
  }

  Matrix<Lanes>& solve(Lanes chargers, Lanes threshold) {
    const Mask charging = bounds::sides(chargers, threshold).charging;
    if (any(charging)) {
      low_.climb(back_, chargers, all_lanes(kInfinity));
      tail_.solve(chargers, threshold, back_);
    }
    for (int n = 0; n < size_; ++n) {
      tail_.beyond[n] = where(charging, tail_.x[n] + tail_.beyond[n], queue_[n]);
      tail_.x[n] = where(charging, tail_.x[n], Lanes{});
    }
    return low_.descend(all_lanes(size_ - 1), tail_.x.data(), tail_.beyond.data());
  }

 private:
  const Phases<Lanes> phases_;
  const int size_ = phases_.size;
  Low low_{phases_};
  asymptotic::Tail<Lanes> tail_{phases_, 0};
  Matrix<Lanes> back_{size_, size_ + 1};
  Vector<Lanes> queue_ = Vector<Lanes>(size_);
};

}  // namespace sweep::seen
