// The batteries of a simulated station, under two ways of charging them. See kernels/stocks.py.
//
// Each has the same steps. `ready` says when an EV whose turn has come finds a full battery, `swap`
// starts its swap, and `finish` accounts for what is left.
#pragma once

#include "run.h"
#include "times.h"

namespace sweep::cpu::simulation {

// A battery's whole charge is known once it has a charger. `Times` is a kind of list.
template <class Times>
class AlwaysCharging {
 public:
  AlwaysCharging(const Setup& setup, State& state, Tally& tally)
      : setup_(setup),
        state_(state),
        tally_(tally),
        // With more chargers than batteries, one is always idle.
        chargers_(state.chargers, std::min(setup.chargers, setup.batteries),
                  std::min(setup.chargers, setup.batteries)),
        ready_(state.ready, setup.batteries - state.swaps_under_way, setup.batteries) {}

  double ready(double bay, double turn, double /*deadline*/) {
    // The swap that frees this EV's bay, and any whose battery could be the first one full.
    while (state_.ending[0] <= bay ||
           (ready_.earliest() > turn && state_.ending[0] < ready_.earliest())) {
      hand_over();
    }
    return std::max(turn, ready_.earliest());
  }

  void swap(double end, double need) { state_.begin_swap(end, need), ready_.remove_earliest(); }

  void finish() {
    while (state_.ending[0] < kInfinity) hand_over();
  }

  void save() const { chargers_.save(), ready_.save(); }

 private:
  // Give the battery of the first swap to end the first charger to come free.
  void hand_over() {
    const double removed = state_.ending[0], plugged = std::max(removed, chargers_.earliest());
    const double full = plugged + state_.end_swap();
    chargers_.replace_earliest(full);
    ready_.insert(full);
    tally_.depleted += setup_.overlap(removed, full);
    tally_.busy += setup_.overlap(plugged, chargers_.earliest());
    tally_.drained += setup_.drained(removed, full);
    if (tally_.stocks_by_hour) {
      setup_.add_by_hour(tally_.stocks_by_hour, removed, full);
      setup_.add_by_hour(tally_.stocks_by_hour + 24, plugged, full);
    }
  }

  const Setup& setup_;
  State& state_;
  Tally& tally_;
  Times chargers_, ready_;
};

// Under a stock target a charge can pause, so the batteries go from one event to the next. They
// never get past the start of the latest swap, before which no later EV changes anything.
class Scheduled {
 public:
  Scheduled(const Setup& setup, State& state, Tally& tally)
      : setup_(setup), state_(state), tally_(tally) {}

  double ready(double /*bay*/, double turn, double deadline) {
    while (state_.time < turn || state_.ending[0] <= state_.time) step(std::max(turn, state_.time));
    while (!has_battery() && state_.time < deadline) step(deadline);
    return has_battery() ? state_.time : kInfinity;
  }

  void swap(double end, double need) { state_.begin_swap(end, need); }

  void finish() {
    const double past = std::nextafter(setup_.end, kInfinity);
    while (state_.time < past) step(past);
  }

  void save() const {}

 private:
  bool has_battery() const { return state_.waiting + state_.swaps_under_way < setup_.batteries; }

  // Go on until a swap ends, a battery is full or a part of the schedule is over.
  void step(double until) {
    const double since = state_.time, depleted = state_.waiting;
    auto number = std::int64_t(since / part_);
    number += (number + 1) * part_ <= since;  // The division may have rounded down.
    const double* part = setup_.schedule + 2 * (number % setup_.parts);
    const int working = std::clamp(part[0] - (setup_.batteries - depleted), 0.0, setup_.chargers);
    double* const first = std::min_element(left_, left_ + working);
    const double full = working ? since + *first : kInfinity;
    const double others = std::min({state_.ending[0], until, (number + 1) * part_});
    const double time = state_.time = std::min(full, others), span = setup_.overlap(since, time);

    tally_.depleted += span * depleted;
    tally_.busy += span * (working == setup_.chargers);
    tally_.drained += depleted * setup_.drained(since, time);
    tally_.priced += span * working * part[1];
    if (tally_.stocks_by_hour) {
      setup_.add_by_hour(tally_.stocks_by_hour, since, time, depleted);
      setup_.add_by_hour(tally_.stocks_by_hour + 24, since, time, working);
    }
    for (int k = 0; k < working; ++k) left_[k] = std::max(left_[k] - (time - since), 0.0);
    if (full <= others) std::copy(first + 1, left_ + int(state_.waiting--), first);
    if (state_.ending[0] <= time) left_[int(state_.waiting++)] = state_.end_swap();
  }

  const Setup& setup_;
  State& state_;
  Tally& tally_;
  const double part_ = setup_.period / setup_.parts;
  double* const left_ = state_.ready;
};

}  // namespace sweep::cpu::simulation
