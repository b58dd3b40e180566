// Simulate stations arrival by arrival. See kernels/simulation.py.
//
// Replications branch too differently to share lanes, so each runs on its own. The times at which
// things come free are sorted lists, as in the JAX kernel, or heaps at a large station.
#pragma once

#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>

#include "request.h"
#include "times.h"

namespace sweep::simulation {

constexpr double kHour = 3600, kDay = 86400;
// Waits are counted in bins of 1/64 octave, in units of 1/ν + 1/μ. Bin 0 holds the zeros.
constexpr int kBinBits = 6, kLowestOctave = -32, kBins = 1 + (48 << kBinBits);

// What does not change during a run.
struct Setup {
  double arrival, swap, charge, capacity, bays, chargers, batteries, begin, end;
};

// A run's sums and where it stands. In its state, the lists follow this.
struct Tally {
  double blocked, admitted, wait, on_site, starved, depleted, busy, drained;
  double arrivals_by_hour[3][24], stocks_by_hour[2][24];
  double done, begun, last_start, swaps_under_way;
};
constexpr int kTally = sizeof(Tally) / sizeof(double);

// Stretches the times of steady arrivals so that their rate follows the day's profile.
class Clock {
 public:
  Clock(const double* weights, int parts) : weights_(weights), edges_(parts + 1) {
    std::partial_sum(weights, weights + parts, edges_.begin() + 1);
    most_ = std::nextafter(edges_.back(), 0.0);
  }
  bool is_steady() const { return edges_.size() == 1; }

  double operator()(double steady) {
    if (is_steady()) return steady;
    const double days = std::floor(steady / kDay);
    const double demand = std::clamp((steady - days * kDay) / kDay * edges_.back(), 0.0, most_);
    if (demand < edges_[part_]) part_ = 0;
    while (demand >= edges_[part_ + 1]) ++part_;
    const double parts_passed = part_ + (demand - edges_[part_]) / weights_[part_];
    return (days + parts_passed / (edges_.size() - 1)) * kDay;
  }

 private:
  const double* weights_;
  std::vector<double> edges_;
  double most_;
  int part_ = 0;
};

// What all runs of a call have in common.
struct Wanted {
  const double* wait_limits;
  int limits;
  bool stocks_by_hour;
};

template <class Times>
class Run {
 public:
  // `state` is a Tally, a count for each wait limit, and then room for the lists. All zeros is a
  // run that has not begun: an empty station with every battery full.
  Run(const Setup& setup, const Wanted& wanted, double* state, std::int64_t size, double* histogram)
      : setup_(setup), wanted_(wanted), state_(state), histogram_(histogram) {
    std::memcpy(&tally_, state, sizeof(Tally));
    late_ = state + kTally;
    double* next = late_ + wanted.limits;
    const auto list = [&](double length, double entries) {
      double* first = std::exchange(next, next + int(length) + 1);
      if (next > state + size) throw std::length_error("a run's state is too short");
      if (!tally_.begun) std::fill(first + int(entries), next, kInfinity);
      return first;
    };
    const auto times = [&](double room, double under_way = 0) {
      return Times(list(room, room), int(room - under_way), int(room));
    };
    spaces_ = times(setup.capacity);
    bays_ = times(setup.bays);
    // With more chargers than batteries, one is always idle.
    chargers_ = times(std::min(setup.chargers, setup.batteries));
    ready_ = times(setup.batteries, tally_.swaps_under_way);
    ending_ = list(setup.bays, 0);
    needs_ = list(setup.bays, 0);
    tally_.begun = 1;
  }

  // Take in the next arrivals: their times at rate 1, and swap and charge times with mean 1.
  void advance(Clock clock, const double* times, const double* swaps, const double* charges,
               std::int64_t count) {
    for (std::int64_t k = 0; k < count && !tally_.done; ++k) {
      const double now = clock(times[k] / setup_.arrival);
      if (now < setup_.end) {
        arrive(now, swaps[k] / setup_.swap, charges[k] / setup_.charge, !clock.is_steady());
      } else {
        while (ending_[0] < kInfinity) hand_over();
        tally_.done = 1;
      }
    }
    for (const Times* times : {&spaces_, &bays_, &chargers_, &ready_}) times->save();
    std::memcpy(state_, &tally_, sizeof(Tally));
  }

 private:
  double overlap(double begin, double end) const {
    return std::max(std::min(end, setup_.end) - std::max(begin, setup_.begin), 0.0);
  }

  void add_by_hour(double* sums, double begin, double end) const {
    begin = std::max(begin, setup_.begin), end = std::min(end, setup_.end);
    for (auto hour = std::int64_t(begin / kHour); begin < end; begin = ++hour * kHour) {
      sums[hour % 24] += std::min(end, (hour + 1) * kHour) - begin;
    }
  }

  // Give the battery of the first swap to end the first charger to come free.
  void hand_over() {
    const double removed = ending_[0], plugged = std::max(removed, chargers_.earliest());
    const double full = plugged + needs_[0];
    for (int k = 0, count = tally_.swaps_under_way--; k < count; ++k) {
      ending_[k] = ending_[k + 1], needs_[k] = needs_[k + 1];
    }
    chargers_.replace_earliest(full);
    ready_.insert(full);
    tally_.depleted += overlap(removed, full);
    tally_.busy += overlap(plugged, chargers_.earliest());
    const auto is_depleted = [&](double time) { return (removed <= time) & (time < full); };
    tally_.drained += is_depleted(setup_.end) - is_depleted(setup_.begin);
    if (wanted_.stocks_by_hour) {
      add_by_hour(tally_.stocks_by_hour[0], removed, full);
      add_by_hour(tally_.stocks_by_hour[1], plugged, full);
    }
  }

  void arrive(double now, double swap_time, double charge_time, bool by_hour) {
    const bool counted = now >= setup_.begin;
    const int hour = by_hour ? std::int64_t(now / kHour) % 24 : 0;
    if (spaces_.earliest() > now) {
      tally_.blocked += counted;
      tally_.arrivals_by_hour[0][hour] += counted;
      return;
    }
    const double turn = std::max({now, bays_.earliest(), tally_.last_start});
    // The swap that frees this EV's bay, and any whose battery could be the first one full.
    while (ending_[0] <= bays_.earliest() ||
           (ready_.earliest() > turn && ending_[0] < ready_.earliest())) {
      hand_over();
    }
    const double start = std::max(turn, ready_.earliest()), end = start + swap_time;
    int place = tally_.swaps_under_way++;
    for (; place > 0 && ending_[place - 1] > end; --place) {
      ending_[place] = ending_[place - 1], needs_[place] = needs_[place - 1];
    }
    ending_[place] = end, needs_[place] = charge_time;
    ready_.remove_earliest();
    spaces_.replace_earliest(end);
    bays_.replace_earliest(end);
    tally_.last_start = start;
    tally_.on_site += overlap(now, end);
    tally_.starved += overlap(turn, start);
    if (counted) count_wait(start - now, hour);
  }

  void count_wait(double wait, int hour) {
    tally_.admitted += 1, tally_.arrivals_by_hour[1][hour] += 1;
    tally_.wait += wait, tally_.arrivals_by_hour[2][hour] += wait;
    for (int k = 0; k < wanted_.limits; ++k) late_[k] += wait > wanted_.wait_limits[k];
    // A double's leading bits are its octave and its place within that.
    const double scaled = wait / wait_unit_;
    std::int64_t bits;
    std::memcpy(&bits, &scaled, sizeof bits);
    const std::int64_t bin = (bits >> (52 - kBinBits)) - ((1023 + kLowestOctave) << kBinBits) + 1;
    histogram_[std::clamp<std::int64_t>(bin, wait > 0, kBins - 1)] += 1;
  }

  const Setup setup_;
  const Wanted wanted_;
  const double wait_unit_ = 1 / setup_.swap + 1 / setup_.charge;
  double *state_, *histogram_, *late_;
  Tally tally_;
  Times spaces_, bays_, chargers_, ready_;
  // When the swaps under way end, in order, and the charge time that each one's battery needs.
  double *ending_, *needs_;
};

// Take every replication of every point through some more arrivals. The answer is each run's new
// state, and then its histogram of these arrivals' waits.
inline void advance(Request& request) {
  constexpr int kSetup = sizeof(Setup) / sizeof(double);
  const std::int64_t points = request.count(), replications = request.count();
  const std::int64_t arrivals = request.count(), size = request.count(),
                     runs = points * replications;
  const int parts = request.count(), limits = request.count();
  const bool stocks_by_hour = request.count();
  const Wanted wanted{request.take(limits), limits, stocks_by_hour};
  const double *setups = request.take(points * kSetup), *profiles = request.take(points * parts);
  const double *before = request.take(runs * size),
               *draws = request.take(3 * replications * arrivals);
  double *states = request.answer(runs * size), *histograms = request.answer(runs * kBins);
  request.pool.run(runs, [&](std::int64_t task) {
    // The points of one replication follow each other, so that its draws stay in the cache.
    const std::int64_t replication = task / points, point = task % points;
    const std::int64_t run = point * replications + replication;
    Setup setup;
    std::memcpy(&setup, setups + point * kSetup, sizeof setup);
    std::copy_n(before + run * size, size, states + run * size);
    std::fill_n(histograms + run * kBins, kBins, 0.0);
    const auto stream = [&](int k) { return draws + (k * replications + replication) * arrivals; };
    const auto go = [&](auto kind) {
      Run<decltype(kind)>(setup, wanted, states + run * size, size, histograms + run * kBins)
          .advance(Clock(profiles + point * parts, parts), stream(0), stream(1), stream(2),
                   arrivals);
    };
    const bool is_small = std::max(setup.capacity, setup.batteries) <= times::Sorted::kMostRoom;
    is_small ? go(times::Sorted()) : go(times::Heap());
  });
}

}  // namespace sweep::simulation
