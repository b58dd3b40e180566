// Tiles of stations, each walking through a list of points. kernels/native/walks.py lays them out.
#pragma once

#include "block.h"
#include "stations.h"

namespace sweep::cpu {

// A point is its chargers and a second number: B, or the charger threshold.
class Walks {
 public:
  Walks(const Call& call, std::string_view second)
      : stations(call),
        pool_(call.pool()),
        chargers_(call.input("chargers")),
        second_(call.input(second)),
        rows_(call.input<std::int64_t>("lane_row")),
        firsts_(call.input<std::int64_t>("lane_first_step")),
        lengths_(call.input<std::int64_t>("lane_steps")),
        columns_(call.input<std::int64_t>("columns")),
        column_steps_(call.input<std::int64_t>("column_steps")),
        starts_(call.input<std::int64_t>("step_first_column")) {
    if (rows_.shape[1] != kLanes) throw std::invalid_argument("the tiles have another width");
  }

  // The stations of one tile, and how far their walks are.
  class Tile {
   public:
    Tile(const Walks& walks, std::int64_t number) : walks_(walks) {
      for (int lane = 0; lane < kLanes; ++lane) {
        rows_[lane] = walks.rows_(number, lane), firsts_[lane] = walks.firsts_(number, lane);
        steps_ = std::max(steps_, lengths_[lane] = walks.lengths_(number, lane));
      }
    }

    std::int64_t row(int lane) const { return rows_[lane]; }
    // The lanes of a tile share their capacity, so nothing is padded.
    int phases() const { return int(walks_.stations.one(rows_[0]).capacity) + 1; }

    template <class Number>
    Station<Number> station(std::int64_t first_tangent = 0) const {
      return walks_.stations.tile<Number>([&](int lane) { return rows_[lane]; }, first_tangent);
    }

    // For each step, `solve(chargers, second, results)` puts a number for each of the `targets` in
    // `results`. A target is an array over (stations, columns).
    template <class Solve>
    void walk(const std::vector<Array<double>>& targets, Solve solve) const {
      // Results wait here, so that they reach memory in whole cache lines.
      std::vector<Lanes> pending(targets.size() * kPending);
      for (std::int64_t step = 0; step < steps_ && !is_cancelled(); ++step) {
        const int place = step % kPending;
        solve(at(walks_.chargers_, step), at(walks_.second_, step),
              &pending[place * targets.size()]);
        if (place + 1 == kPending || step + 1 == steps_) {
          store(targets, pending, step - place, step + 1);
        }
      }
    }

   private:
    static constexpr int kPending = 32;

    // A lane that is done repeats its last point, which adds no climbing.
    Lanes at(const Array<const double>& table, std::int64_t step) const {
      return gather([&](int lane) {
        const std::int64_t own = std::clamp<std::int64_t>(lengths_[lane] - 1, 0, step);
        return table(rows_[lane], firsts_[lane] + own);
      });
    }

    // Each step's results go to every column that has the same point.
    void store(const std::vector<Array<double>>& targets, const std::vector<Lanes>& pending,
               std::int64_t begin, std::int64_t end) const {
      const std::size_t count = targets.size();
      const std::int64_t *columns = walks_.columns_.data, *steps = walks_.column_steps_.data;
      for (int lane = 0; lane < kLanes; ++lane) {
        if (begin >= lengths_[lane]) continue;
        const std::int64_t first = firsts_[lane] + begin, from = walks_.starts_.data[first];
        const std::int64_t to = walks_.starts_.data[firsts_[lane] + std::min(end, lengths_[lane])];
        for (std::size_t k = 0; k < count; ++k) {
          double* out = &targets[k](rows_[lane]);
          const Lanes* results = &pending[k];
          for (auto i = from; i < to; ++i) {
            out[columns[i]] = results[(steps[i] - first) * count][lane];
            __builtin_prefetch(out + columns[i] + kPending, 1, 2);
          }
        }
      }
    }

    const Walks& walks_;
    std::int64_t rows_[kLanes], firsts_[kLanes], lengths_[kLanes], steps_ = 0;
  };

  template <class Task>
  void each_tile(Task task) const {
    pool_.run(rows_.shape[0], [&](std::int64_t number) { task(Tile(*this, number)); });
  }

  const Stations stations;

 private:
  const Pool pool_;
  const Array<const double> chargers_, second_;              // (stations, steps)
  const Array<const std::int64_t> rows_, firsts_, lengths_;  // (tiles, lanes)
  const Array<const std::int64_t> columns_, column_steps_, starts_;
};

// One layer of an output of shape (layers, stations, columns).
inline Array<double> layer(const Array<double>& output, std::int64_t k) {
  return {&output(k), {output.shape[1], output.shape[2], 1, 1}};
}

}  // namespace sweep::cpu
