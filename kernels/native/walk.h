// Tiles of stations, each walking through a list of points. See kernels/walk.py.
#pragma once

#include "asymptotic.h"
#include "finite.h"
#include "request.h"
#include "seen.h"
#include "waits.h"

namespace sweep::walk {

// A table of stations with their points, and which lane takes which of them.
class Walks {
 public:
  explicit Walks(Request& request)
      : stations_(request.count()), points_(request.count()), tiles_(request.count()) {
    for (const double** column : {&arrival_, &swap_, &charge_, &capacity_, &bays_}) {
      *column = request.take(stations_);
    }
    for (Table* table : {&chargers_, &second_}) {
      const std::int64_t rows = request.count(), columns = request.count();
      *table = {request.take(rows * columns), rows > 1 ? columns : 0, columns > 1 ? 1 : 0};
    }
    runs_ = request.take(3 * tiles_ * kLanes);
  }

  std::int64_t size() const { return stations_ * points_; }

  // For each tile, make a solver with `begin(station, rows)`. Then for each step, call
  // `visit(solver, chargers, second, put)`, where `put(k, x)` stores x as result k of that step.
  // `results` is (count, stations, points).
  template <class Begin, class Visit>
  void run(const Pool& pool, std::int64_t count, double* results, Begin begin, Visit visit) const {
    pool.run(tiles_, [&](std::int64_t tile) {
      // A lane takes `length` points of one station from `first` on. Spare lanes have none.
      std::int64_t row[kLanes], first[kLanes], length[kLanes], steps = 0;
      for (int lane = 0; lane < kLanes; ++lane) {
        const double* run = runs_ + 3 * (tile * kLanes + lane);
        row[lane] = run[0], first[lane] = run[1], length[lane] = run[2];
        steps = std::max(steps, length[lane]);
      }
      const auto of = [&](const double* column) {
        return gather([&](int lane) { return column[row[lane]]; });
      };
      auto solver = begin(
          Station{of(arrival_), of(swap_), of(charge_), of(bays_), int(capacity_[row[0]])}, row);
      // Results wait here, so that they reach memory in whole cache lines.
      Matrix<Lanes> pending(count, kPending);
      for (std::int64_t step = 0; step < steps; ++step) {
        stop_if_cancelled();
        const auto at = [&](const Table& table) {
          return gather([&](int lane) {
            // A lane that is done repeats its last point, which adds no climbing.
            const std::int64_t point =
                first[lane] + std::clamp<std::int64_t>(length[lane] - 1, 0, step);
            return table.values[row[lane] * table.row_stride + point * table.point_stride];
          });
        };
        const int place = step % kPending;
        visit(solver, at(chargers_), at(second_), [&](int k, Lanes x) { pending[k][place] = x; });
        if (place + 1 < kPending && step + 1 < steps) continue;
        for (int lane = 0; lane < kLanes; ++lane) {
          const std::int64_t done = std::min(step + 1, length[lane]) - (step - place);
          for (int k = 0; k < count && done > 0; ++k) {
            double* out = results + k * size() + row[lane] * points_ + first[lane] + step - place;
            for (int i = 0; i < done; ++i) out[i] = pending[k][i][lane];
          }
        }
      }
    });
  }

 private:
  static constexpr int kPending = 16;

  // (stations, points), where either length can be 1 to serve all.
  struct Table {
    const double* values;
    std::int64_t row_stride, point_stride;
  };

  std::int64_t stations_, points_, tiles_;
  const double *arrival_, *swap_, *charge_, *capacity_, *bays_, *runs_;
  Table chargers_, second_;  // The second is B for `finite`, and the threshold for `asymptotic`.
};

// The answer is (layers, metrics, stations, points), with three layers for a `Dual`.
template <template <class> class Solver, class T, class... Options>
void metrics(Request& request, Options... options) {
  constexpr int kCount = Metrics<T>::kCount, kLayers = sizeof(T) / sizeof(Lanes);
  const Walks walks(request);
  walks.run(
      request.pool, kLayers * kCount, request.answer(kLayers * kCount * walks.size()),
      [&](const Station& station, auto) { return Solver<T>(station, options...); },
      [](Solver<T>& solver, Lanes chargers, Lanes second, auto put) {
        const auto solved = solver.solve(chargers, second).in_order();
        for (int k = 0; k < kCount; ++k) {
          put(k, value(solved[k]));
          if constexpr (kLayers > 1) {
            put(kCount + k, solved[k].by_swap);
            put(2 * kCount + k, solved[k].by_charge);
          }
        }
      });
}

inline void finite(Request& request) {
  const bool slopes = request.count();
  slopes ? metrics<finite::Solver, Dual>(request) : metrics<finite::Solver, Lanes>(request);
}

inline void asymptotic(Request& request) {
  const bool slopes = request.count();
  const std::int64_t limit = request.count();
  slopes ? metrics<asymptotic::Solver, Dual>(request, limit)
         : metrics<asymptotic::Solver, Lanes>(request, limit);
}

// What admitted EVs find, beside what makes waits of that. The answer is (results, stations,
// points).
template <class Seen>
void steady_waits(Request& request) {
  struct Solvers {
    Solvers(const Station& station, const waits::Wanted& wanted)
        : seen(station), waits(station, wanted) {}
    Seen seen;
    waits::Solver waits;
  };
  const waits::Wanted wanted(request);
  const Walks walks(request);
  walks.run(
      request.pool, wanted.size(), request.answer(wanted.size() * walks.size()),
      [&](const Station& station, auto) { return Solvers(station, wanted); },
      [](Solvers& solvers, Lanes chargers, Lanes second, auto put) {
        Matrix<Lanes>& found = solvers.seen.solve(chargers, second);
        if constexpr (std::is_same_v<Seen, seen::Asymptotic>) {
          // Where batteries never run out, the chargers play no part.
          chargers = where(bounds::sides(chargers, second).charging, chargers, Lanes{});
          second = all_lanes(kInfinity);
        }
        solvers.waits.solve(found, chargers, second, put);
      });
}

// The same for stations with one point each, given what their EVs find: (stations, size, size).
inline void given_waits(Request& request) {
  const waits::Wanted wanted(request);
  const Walks walks(request);
  const std::int64_t size = request.count();
  const double* given = request.take(walks.size() * size * size);
  const auto begin = [&](const Station& station, const std::int64_t* rows) {
    if (station.capacity >= size) throw std::length_error("too few states");
    Matrix<Lanes> found(station.capacity, station.capacity + 1);
    for (int n = 0; n < found.rows; ++n) {
      for (int b = 0; b < size; ++b) {
        found[n][std::min(b, station.capacity)] +=
            gather([&](int lane) { return given[(rows[lane] * size + n) * size + b]; });
      }
    }
    return std::pair(found, waits::Solver(station, wanted));
  };
  walks.run(request.pool, wanted.size(), request.answer(wanted.size() * walks.size()), begin,
            [](auto& both, Lanes chargers, Lanes batteries, auto put) {
              both.second.solve(both.first, chargers, batteries, put);
            });
}

// The shares of EVs that M/M/S/N blocks and admits, and their derivatives by ln(λ/ν): (4, points).
inline void queue(Request& request) {
  constexpr std::int64_t kBatch = 1024 * kLanes;
  const std::int64_t count = request.count();
  const double *loads = request.take(count), *capacities = request.take(count);
  const double* bays = request.take(count);
  double* results = request.answer(4 * count);
  request.pool.run((count + kBatch - 1) / kBatch, [&](std::int64_t batch) {
    for (auto k = batch * kBatch; k < std::min(count, (batch + 1) * kBatch); k += kLanes) {
      stop_if_cancelled();
      const auto of = [&](const double* column) {
        return gather([&](int lane) { return column[std::min(k + lane, count - 1)]; });
      };
      const auto [blocked, admitted, waiting] =
          bounds::queue(Dual(of(loads), of(loads), Lanes{}), of(capacities), of(bays));
      const Lanes rows[] = {blocked.value, admitted.value, blocked.by_swap, admitted.by_swap};
      for (int lane = 0; lane < kLanes && k + lane < count; ++lane) {
        for (int row = 0; row < 4; ++row) results[row * count + k + lane] = rows[row][lane];
      }
    }
  });
}

}  // namespace sweep::walk
