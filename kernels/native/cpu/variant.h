// The steady state of a chain that is given as tables of rates. kernels/variant.py explains it.
//
// The input `table<k>` is (points, levels, phases), and the output `averages` is (tables, points).
#pragma once

#include <cmath>

#include "block.h"
#include "call.h"

namespace sweep::cpu::variant {

struct Chain {
  explicit Chain(const Call& call)
      : live(call.input<std::int64_t>("live")),
        steps(call.input<std::int64_t>("steps")),
        targets(call.input<std::int64_t>("targets")),
        top(live.shape[0] - 1),
        phases(live.shape[1]),
        moves(steps.shape[0]) {
    for (std::string name; call.has(name = "table" + std::to_string(tables.size()));) {
      tables.push_back(call.input(name));
    }
  }

  const Array<const std::int64_t> live, steps, targets;
  const int top, phases, moves;
  std::vector<Array<const double>> tables;
};

// Climbs through all levels, for the points from `first` on, one in each lane.
class Tile {
 public:
  Tile(const Chain& chain, std::int64_t first, std::int64_t points)
      : chain_(chain), size_(chain.phases), columns_(chain.tables.size() + 1) {
    UNROLLED (lane, kLanes) rows_[lane] = std::min(first + lane, points - 1);
  }

  void solve(const Array<double>& averages) {
    read(0, here_);
    for (int level = 0; level < chain_.top; ++level) {
      if (is_cancelled()) return;
      read(level + 1, above_);
      add_level(level);
      censor();
      std::swap(here_, above_);
    }
    add_level(chain_.top);
    for (int i = 0; i < size_; ++i) {
      if (!chain_.live(chain_.top, i)) table_[i][size_ - 1] = all_lanes(1);
    }
    Lanes* x = row_;
    stationary<Lanes>({table_.entries, size_, size_, table_.stride}, x);
    const auto total = [&](int column) {
      Lanes sum{};
      for (int i = 0; i < size_; ++i) sum += x[i] * table_[i][size_ + 1 + column];
      return sum;
    };
    const Lanes mass = total(columns_ - 1);
    for (int column = 0; column < columns_ - 1; ++column) {
      const Lanes average = total(column) / mass;
      UNROLLED (lane, kLanes) averages(column, rows_[lane]) = average[lane];
    }
  }

 private:
  Matrix<Lanes> matrix(int rows, int columns) {
    return {arena_.take<Lanes>(std::size_t(rows) * columns), rows, columns, columns};
  }

  // Each table at one level, with zeros wherever it does not count. The last row is all ones.
  void read(int level, const Matrix<Lanes>& values) const {
    for (int k = 0; k < columns_; ++k) {
      const bool is_move = k < chain_.moves;
      const std::int64_t to = level + (is_move ? chain_.steps(k) : 0);
      for (int i = 0; i < size_; ++i) {
        if (!chain_.live(level, i) || to < 0 || to > chain_.top ||
            (is_move && chain_.targets(k, i) < 0)) {
          values[k][i] = Lanes{};
        } else if (k == columns_ - 1) {
          values[k][i] = all_lanes(1);
        } else if (const auto& table = chain_.tables[k]; table.shape[0] == 1) {
          values[k][i] = all_lanes(table(0, level, i));
        } else {
          values[k][i] = gather([&](int lane) { return table(rows_[lane], level, i); });
        }
      }
    }
  }

  // Add a level's own rates, exits and rewards to what the levels below have left in the table.
  void add_level(int level) {
    for (int i = 0; i < size_; ++i) {
      Lanes* row = table_[i];
      row[size_] = all_lanes(chain_.live(level, i) ? 0 : 1);
      for (int k = 0; k < chain_.moves; ++k) {
        const std::int64_t target = chain_.targets(k, i), step = chain_.steps(k);
        if (target >= 0 && step >= 0) row[step ? size_ : target] += here_[k][i];
      }
      for (int k = 0; k < columns_; ++k) row[size_ + 1 + k] += here_[k][i] * unit_;
    }
  }

  // The table becomes down·Z·up beside down·Z·rewards, where Z is the time spent in this level.
  void censor() {
    const Matrix<Lanes> earned = sojourn(table_, spare_);
    Lanes peak{};
    for (int i = 0; i < size_; ++i) {
      Lanes *next = next_[i], *rewards = next + size_ + 1;
      std::fill_n(next, next_.columns, Lanes{});
      bool goes_down = false;
      for (int k = 0; k < chain_.moves; ++k) {
        const std::int64_t target = chain_.targets(k, i);
        if (chain_.steps(k) >= 0 || target < 0) continue;
        const Lanes rate = above_[k][i], *times = table_[target];
        for (int j = 0; j < size_; ++j) row_[j] = (goes_down ? row_[j] : Lanes{}) + rate * times[j];
        for (int j = 0; j < columns_; ++j) rewards[j] += rate * earned[target][j];
        goes_down = true;
      }
      for (int k = 0; k < chain_.moves && goes_down; ++k) {
        if (chain_.steps(k) <= 0) continue;
        const std::int64_t* targets = &chain_.targets(k);
        for (int j = 0; j < size_; ++j) {
          if (targets[j] >= 0) next[targets[j]] += row_[j] * here_[k][j];
        }
      }
      peak = max(rewards[columns_ - 1], peak);
    }
    std::swap(table_, next_);
    rescale(max(peak, unit_));
  }

  // The unit may underflow on the way through rare levels, but its exponent brings it back.
  void rescale(Lanes peak) {
    if (!any(peak > kLarge || peak < 1 / kLarge)) return;
    const Lanes factor = gather([&](int lane) {
      const int shift = std::clamp(std::ilogb(peak[lane]), -1000, 1000);
      exponents_[lane] -= shift;
      return std::ldexp(1.0, -shift);
    });
    unit_ = gather([&](int lane) { return std::ldexp(1.0, exponents_[lane]); });
    for (int i = 0; i < size_; ++i) {
      for (int k = 0; k < columns_; ++k) table_[i][size_ + 1 + k] *= factor;
    }
  }

  const Chain& chain_;
  const int size_, columns_;
  std::int64_t rows_[kLanes];
  Arena arena_;
  // The rates between the phases, a column of exits, and the rewards times `unit_`.
  Matrix<Lanes> table_ = matrix(size_, size_ + 1 + columns_), next_ = matrix(size_, table_.columns);
  Matrix<Lanes> spare_ = matrix(size_, columns_);
  Matrix<Lanes> here_ = matrix(columns_, size_), above_ = matrix(columns_, size_);
  Lanes* row_ = arena_.take<Lanes>(size_);
  Lanes unit_ = all_lanes(1);
  int exponents_[kLanes] = {};
};

inline void answer(const Call& call) {
  const Chain chain(call);
  const Array<double> averages = call.output("averages");
  const std::int64_t points = averages.shape[1];
  call.pool().run((points + kLanes - 1) / kLanes, [&](std::int64_t number) {
    Tile(chain, number * kLanes, points).solve(averages);
  });
}

}  // namespace sweep::cpu::variant
