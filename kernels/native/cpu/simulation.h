// Simulate stations arrival by arrival. See kernels/simulation.py.
//
// Replications branch too differently to share lanes, so each runs on its own. The times at which
// things come free are sorted lists, as in the JAX kernel, or heaps at a large station.
#pragma once

#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>

#include "stocks.h"

namespace sweep::cpu::simulation {

// Stretches the times of steady arrivals so that their rate follows the period's profile.
class Clock {
 public:
  Clock(const double* weights, int parts, double period)
      : weights_(weights), period_(period), edges_(parts + 1) {
    std::partial_sum(weights, weights + parts, edges_.begin() + 1);
    most_ = std::nextafter(edges_.back(), 0.0);
  }

  double operator()(double steady) {
    if (edges_.size() == 1) return steady;
    const double periods = std::floor(steady / period_);
    const double demand =
        std::clamp((steady - periods * period_) / period_ * edges_.back(), 0.0, most_);
    if (demand < edges_[part_]) part_ = 0;
    while (demand >= edges_[part_ + 1]) ++part_;
    const double parts_passed = part_ + (demand - edges_[part_]) / weights_[part_];
    return (periods + parts_passed / (edges_.size() - 1)) * period_;
  }

 private:
  const double* weights_;
  double period_;
  std::vector<double> edges_;
  double most_;
  int part_ = 0;
};

// `Places` keeps the times of the spaces and bays, and `Stock` is one of stocks.h.
template <class Places, class Stock>
class Run {
 public:
  Run(const Setup& setup, const State& state, const Tally& tally)
      : setup_(setup),
        state_(state),
        tally_(tally),
        spaces_(state.spaces, station_.capacity, station_.capacity),
        bays_(state.bays, station_.swap_bays, station_.swap_bays),
        stock_(setup_, state_, tally_) {}

  // Take in the next arrivals. `draws` are those of `Draws` in sweep/backends/base.py.
  [[gnu::flatten]] std::pair<State, Tally> advance(Clock clock, const Array<const double>& draws,
                                                   std::int64_t replication) {
    const double *times = &draws(0, replication), *swaps = &draws(1, replication);
    const double* charges = &draws(2, replication);
    for (std::int64_t k = 0; k < draws.shape[2] && !state_.done; ++k) {
      const double now = clock(times[k] / station_.arrival_rate);
      if (now < setup_.end) {
        // A vehicle of the fleet is due. The lowest stand for those on site, who do not come.
        if (station_.fleet < kInfinity &&
            station_.fleet * std::exp(-draws(4, replication, k)) < spaces_.later_than(now))
          continue;
        const double patience =
            is_patient_ ? kInfinity : draws(3, replication, k) / station_.abandon_rate;
        arrive(now, swaps[k] / station_.swap_rate, charges[k] / station_.charge_rate, patience);
      } else {
        stock_.finish();
        state_.done = 1;
      }
    }
    spaces_.save(), bays_.save(), stock_.save();
    return {state_, tally_};
  }

 private:
  // Add to the blocked, the admitted or the wait of the hour of `now`, if hours are told apart.
  void count_by_hour(int row, double now, double amount) {
    if (!tally_.arrivals_by_hour) return;
    tally_.arrivals_by_hour[hours_ * row + std::int64_t(now / kHour) % hours_] += amount;
  }

  void arrive(double now, double swap_time, double charge_time, double patience) {
    const bool counted = now >= setup_.begin;
    if (spaces_.earliest() > now) {
      tally_.blocked += counted;
      count_by_hour(0, now, counted);
      return;
    }
    const double turn = std::max({now, bays_.earliest(), state_.last_start});
    const double start = stock_.ready(bays_.earliest(), turn, now + patience);
    if (now + patience < start) return give_up(now, turn, now + patience);
    const double end = start + swap_time;
    stock_.swap(end, charge_time);
    spaces_.replace_earliest(end);
    bays_.replace_earliest(end);
    state_.last_start = start;
    tally_.on_site += setup_.overlap(now, end);
    tally_.starved += setup_.overlap(turn, start);
    if (counted) count_wait(now, start - now, start - now);
  }

  // The EV has held a space, and nothing else.
  void give_up(double now, double turn, double leaves) {
    spaces_.replace_earliest(leaves);
    state_.last_start = std::max(state_.last_start, leaves);
    tally_.on_site += setup_.overlap(now, leaves);
    tally_.starved += setup_.overlap(turn, leaves);
    if (now < setup_.begin) return;
    tally_.left += 1;
    count_wait(now, leaves - now, kInfinity);
  }

  void count_wait(double now, double wait, double until_start) {
    tally_.admitted += 1, count_by_hour(1, now, 1);
    tally_.wait += wait, count_by_hour(2, now, wait);
    const Array<const double>& limits = setup_.wait_limits;
    for (int k = 0; k < limits.shape[0]; ++k) tally_.late[k] += until_start > limits.data[k];
    // A double's leading bits are its octave and its place within that.
    const double scaled = until_start / wait_unit_;
    std::int64_t bits;
    std::memcpy(&bits, &scaled, sizeof bits);
    const std::int64_t bin = (bits >> (52 - kBinBits)) - ((1023 + kLowestOctave) << kBinBits) + 1;
    tally_.histogram[std::clamp<std::int64_t>(bin, until_start > 0, kBins - 1)] += 1;
  }

  const Setup setup_;
  const Station<double> station_ = setup_.station;
  const double wait_unit_ = 1 / station_.swap_rate + 1 / station_.charge_rate;
  const std::int64_t hours_ = setup_.period / kHour;
  const bool is_patient_ = station_.abandon_rate == 0;
  State state_;
  Tally tally_;
  Places spaces_, bays_;
  Stock stock_;
};

// The arrays of a call that hold a `State` or a `Tally` for each run: (points, replications, ...).
template <class Fields>
class Records {
 public:
  // Each output starts as the input of its name if there is one, and else as zeros.
  explicit Records(const Call& call) {
    const auto take = [&](const char* name, auto) {
      const auto array =
          arrays_.emplace_back(call.wants(name) ? call.output(name) : Array<double>());
      if (!call.has(name)) return void(std::fill_n(array.data, array.size(), 0.0));
      if (call.input(name).shape != array.shape) throw std::length_error("a state changes shape");
      std::copy_n(call.input(name).data, array.size(), array.data);
    };
    Fields().visit(take, take);
  }

  Fields read(std::int64_t point, std::int64_t replication) const {
    Fields fields;
    auto array = arrays_.begin();
    fields.visit([&](const char*, double& x) { x = (*array++)(point, replication); },
                 [&](const char*, double*& xs) {
                   xs = array->size() ? &(*array)(point, replication) : nullptr;
                   ++array;
                 });
    return fields;
  }

  void write(std::int64_t point, std::int64_t replication, Fields fields) const {
    auto array = arrays_.begin();
    fields.visit([&](const char*, double x) { (*array++)(point, replication) = x; },
                 [&](const char*, double*) { ++array; });
  }

 private:
  std::vector<Array<double>> arrays_;
};

// Take every replication of every point through some more arrivals. The outputs are each run's new
// state, and what these arrivals add to its tally.
inline void advance(const Call& call) {
  const Stations stations(call);
  const Records<State> states(call);
  const Records<Tally> tallies(call);
  const auto chargers = call.input("chargers"), batteries = call.input("batteries");
  const auto windows = call.input("window"), profiles = call.input("profile");
  const auto draws = call.input("draws"), wait_limits = call.input("wait_limits");
  const auto schedules = call.input("schedule");
  const double period = kDay * call.count("days");
  const std::int64_t points = call.output("done").shape[0];
  call.pool().run(points * draws.shape[1], [&](std::int64_t task) {
    // The points of one replication follow each other, so that its draws stay in the cache.
    const std::int64_t replication = task / points, point = task % points;
    const Setup setup{stations.one(point),
                      chargers(point),
                      batteries(point),
                      windows(0, point),
                      windows(1, point),
                      wait_limits,
                      period,
                      schedules.data + point * schedules.strides[0],
                      schedules.shape[1]};
    const Clock clock(profiles.data + point * profiles.strides[0], profiles.shape[1], period);
    const auto finish = [&](auto&& run) {
      const auto [state, tally] = run.advance(clock, draws, replication);
      states.write(point, replication, state);
      tallies.write(point, replication, tally);
    };
    const State state = states.read(point, replication);
    const Tally tally = tallies.read(point, replication);
    times::with_list_for(setup.station.capacity, [&](auto places) {
      using Places = decltype(places);
      if (setup.parts) return finish(Run<Places, Scheduled>(setup, state, tally));
      times::with_list_for(setup.batteries, [&](auto list) {
        finish(Run<Places, AlwaysCharging<decltype(list)>>(setup, state, tally));
      });
    });
  });
}

}  // namespace sweep::cpu::simulation
