// What one replication of a simulation is given, where it stands, and what it has counted.
#pragma once

#include <cmath>

#include "stations.h"

namespace sweep::cpu::simulation {

constexpr double kHour = 3600, kDay = 86400;
// Waits are counted in bins of 1/64 octave, in units of 1/ν + 1/μ. Bin 0 holds the zeros.
constexpr int kBinBits = 6, kLowestOctave = -32, kBins = 1 + (48 << kBinBits);

// What does not change during a run.
struct Setup {
  Station<double> station;
  double chargers, batteries;
  double begin, end;  // Of the window that is measured.
  Array<const double> wait_limits;
  double period;
  // The stock target and the price in each of the period's equal parts, if it has any.
  const double* schedule;
  std::int64_t parts;

  double overlap(double from, double to) const {
    return std::max(std::min(to, end) - std::max(from, begin), 0.0);
  }

  // Whether this time holds the window's end, less whether it holds its start.
  int drained(double from, double to) const {
    return ((from <= end) & (end < to)) - ((from <= begin) & (begin < to));
  }

  void add_by_hour(double* sums, double from, double to, double count = 1) const {
    from = std::max(from, begin), to = std::min(to, end);
    for (auto hour = std::int64_t(from / kHour); from < to; from = ++hour * kHour) {
      sums[hour % 24] += count * (std::min(to, (hour + 1) * kHour) - from);
    }
  }
};

// A run's sums over the window, under the names of `Tallies` in sweep/backends/base.py.
struct Tally {
  double blocked, admitted, left, wait, on_site, starved, depleted, busy, drained, priced;
  double *arrivals_by_hour, *stocks_by_hour, *late, *histogram;

  template <class Number, class Numbers>
  void visit(Number number, Numbers numbers) {
    number("blocked", blocked), number("admitted", admitted), number("wait", wait);
    number("on_site", on_site), number("starved", starved), number("depleted", depleted);
    number("left", left), number("busy", busy), number("drained", drained);
    number("priced", priced);
    numbers("arrivals_by_hour", arrivals_by_hour), numbers("stocks_by_hour", stocks_by_hour);
    numbers("late", late), numbers("histogram", histogram);
  }
};

// Where a run stands, from one call to the next. Each list has a place to spare, for infinity.
struct State {
  double done, last_start, swaps_under_way;
  // When each of these is next free, or full.
  double *spaces, *bays, *chargers, *ready;
  // When the swaps under way end, in order, and the charge time that each one's battery needs.
  double *ending, *needs;
  // Under a schedule: how far the batteries have got, and how many are depleted. `ready` then has
  // the charging that each of those lacks, the oldest first.
  double time, waiting;

  void begin_swap(double end, double need) {
    int place = swaps_under_way++;
    for (; place > 0 && ending[place - 1] > end; --place) {
      ending[place] = ending[place - 1], needs[place] = needs[place - 1];
    }
    ending[place] = end, needs[place] = need;
  }

  // End the first swap, and return the charge time that its battery needs.
  double end_swap() {
    const double need = needs[0];
    for (int k = 0, count = swaps_under_way--; k < count; ++k) {
      ending[k] = ending[k + 1], needs[k] = needs[k + 1];
    }
    return need;
  }

  template <class Number, class Numbers>
  void visit(Number number, Numbers numbers) {
    number("done", done), number("last_start", last_start);
    number("swaps_under_way", swaps_under_way), number("time", time), number("waiting", waiting);
    numbers("spaces_free", spaces), numbers("bays_free", bays), numbers("chargers_free", chargers);
    numbers("ready", ready), numbers("ending", ending), numbers("needs", needs);
  }
};

}  // namespace sweep::cpu::simulation
