// The calls for the distribution of the wait. See kernels/waits.py.
//
// Their output `rows` is (limits + tails, stations, columns): the share that waits longer than each
// limit, and then the time after which no more than each tail still waits.
#pragma once

#include "percentiles.h"
#include "poisson.h"
#include "walks.h"
// The solvers need the CPU's numbers first.
#include "solvers/arrivals.h"

namespace sweep::cpu::waits {

// Keeps v at each limit, for as long as the points that follow have the same chain.
class Solver {
 public:
  Solver(const Call& call, const Station<Lanes>& station, int phases)
      : chain(station),
        arrival_rate_(station.arrival_rate),
        limits_(call.input("wait_limits")),
        tails_(call.input("tails")),
        waiting_(chain, phases - 1) {}

  // `found[n][b]` is how often admitted EVs find (n, b), for every b up to N, once it has been
  // multiplied by `weight(n)`.
  template <class Weight>
  void solve(const Matrix<Lanes>& found, Weight weight, Lanes chargers, Lanes batteries,
             Lanes* results) {
    const int rows = waiting_.rows(), size = waiting_.size();
    Lanes total{};
    for (int n = 0; n < rows; ++n) {
      Lanes *row = &found_[Waiting::first(n)], own = weight(n);
      for (int b = 0; b <= n; ++b) row[b] = found[n][b] * own;
      row[n + 1] = sum(found[n] + n + 1, found[n] + rows + 1) * own;
      total += sum(row, row + n + 2);
    }
    const Lanes per_total = 1 / total;
    for (Lanes& share : found_) share *= per_total;
    // More batteries than this change no rate in the levels that matter.
    batteries = min(batteries, chargers + double(rows));
    if (any((chargers != chargers_) | (batteries != batteries_))) prepare(chargers, batteries);
    for (int k = 0; k < limits_.size(); ++k) {
      *results++ = dot(found_.data(), &at_limits_[k * size], size);
    }
    if (tails_.size() && !is_as_last_sought()) {
      percentiles_.begin(found_.data());
      for (int k = 0; k < tails_.size(); ++k) {
        times_[k] = percentiles_.find(tails_(k)) / waiting_.rate / arrival_rate_;
      }
      last_sought_ = found_;
    }
    std::copy(times_.begin(), times_.end(), results);
  }

  const Chain<Lanes> chain;

 private:
  // Past some stock, one more battery changes nothing that an EV finds but for rounding.
  bool is_as_last_sought() const {
    Mask same = ~Mask{};
    for (std::size_t k = 0; k < last_sought_.size(); ++k) {
      same &= abs(found_[k] - last_sought_[k]) <= 1e-14 * found_[k] + 1e-17;
    }
    return !last_sought_.empty() && !any(~same);
  }

  void prepare(Lanes chargers, Lanes batteries) {
    chargers_ = chargers, batteries_ = batteries;
    waiting_.prepare(chargers, batteries);
    percentiles_.forget();
    last_sought_.clear();
    Waiting::States v = waiting_.start, mixture;
    at_limits_.clear();
    for (int k = 0; k < limits_.size(); ++k) {
      const double time = limits_(k) - (k > 0 ? limits_(k - 1) : 0);
      const Lanes mean = waiting_.rate * (arrival_rate_ * time);
      const double pieces = poisson::pieces(largest(mean));
      const std::vector<Lanes> weights = poisson::weights(mean / pieces);
      for (double piece = 0; piece < pieces && !is_cancelled(); ++piece) {
        mixture.assign(v.size(), Lanes{});
        for (const Lanes weight : weights) {
          for (std::size_t state = 0; state < v.size(); ++state)
            mixture[state] += weight * v[state];
          waiting_.jump(v.data(), v.data());
        }
        std::swap(v, mixture);
      }
      at_limits_.insert(at_limits_.end(), v.begin(), v.end());
    }
  }

  const Lanes arrival_rate_;
  const Array<const double> limits_, tails_;
  Waiting waiting_;
  Percentiles percentiles_{waiting_};
  Lanes chargers_ = all_lanes(-1), batteries_{};
  Waiting::States found_ = waiting_.start, at_limits_, last_sought_;
  // The percentiles of `last_sought_`.
  std::vector<Lanes> times_ = std::vector<Lanes>(tails_.size());
};

// `walk(tile, block, solver, targets)` for each tile.
template <class Walk>
void each_tile(const Call& call, std::string_view second, Walk walk) {
  const Walks walks(call, second);
  const Array<double> rows = call.output("rows");
  std::vector<Array<double>> targets;
  for (std::int64_t k = 0; k < rows.shape[0]; ++k) targets.push_back(layer(rows, k));
  walks.each_tile([&](const Walks::Tile& tile) {
    Arena arena;
    Block<Lanes> block(arena, tile.phases());
    Solver solver(call, tile.station<Lanes>(), tile.phases());
    walk(tile, block, solver, targets);
  });
}

inline void finite(const Call& call) {
  each_tile(call, "batteries", [](auto& tile, auto& block, Solver& solver, auto& targets) {
    FiniteArrivals levels(block, solver.chain);
    const auto arrivals = [&](int n) { return solver.chain.arrivals(all_lanes(n)); };
    tile.walk(targets, [&](Lanes chargers, Lanes batteries, Lanes* results) {
      solver.solve(levels.solve(chargers, batteries), arrivals, chargers, batteries, results);
    });
  });
}

inline void asymptotic(const Call& call) {
  each_tile(call, "threshold", [](auto& tile, auto& block, Solver& solver, auto& targets) {
    AsymptoticArrivals levels(block, solver.chain);
    const auto arrivals = [&](int n) { return solver.chain.arrivals(all_lanes(n)); };
    tile.walk(targets, [&](Lanes chargers, Lanes threshold, Lanes* results) {
      // Where batteries never run out, the chargers play no part.
      const Lanes limiting = where(Sides(chargers, threshold).charging, chargers, Lanes{});
      solver.solve(levels.solve(chargers, threshold), arrivals, limiting, all_lanes(kInfinity),
                   results);
    });
  });
}

// For stations with one point each, given what their admitted EVs find: (stations, n, b).
inline void given(const Call& call) {
  const auto given = call.input("found");
  each_tile(call, "batteries", [&](auto& tile, auto& block, Solver& solver, auto& targets) {
    const int capacity = tile.phases() - 1;
    if (capacity >= given.shape[1]) throw std::length_error("too few states");
    const Block<Lanes>::Square found(block);
    for (int n = 0; n < capacity; ++n) {
      for (int b = 0; b < given.shape[2]; ++b) {
        found[n][std::min(b, capacity)] +=
            gather([&](int lane) { return given(tile.row(lane), n, b); });
      }
    }
    tile.walk(targets, [&](Lanes chargers, Lanes batteries, Lanes* results) {
      solver.solve(found, [](int) { return all_lanes(1); }, chargers, batteries, results);
    });
  });
}

}  // namespace sweep::cpu::waits
