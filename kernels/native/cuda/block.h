// A block of a GPU: matrices that are spread over the registers of a station's lanes.
// solvers/block.h says what each type and operation is.
//
// All lanes of a warp run the same instructions. So whatever steers a loop comes from `any`.
#pragma once

#include "warp.h"
// The solvers need the GPU's numbers first.
#include "solvers/block.h"
// And this needs their constants.
#include "linalg.h"

namespace sweep::cuda {

template <class Tiles>
class Block : public Linalg<Tiles> {
  using Algebra = Linalg<Tiles>;
  using Row = typename Tiles::Row;
  using Tiles::column, Tiles::has_column, Tiles::has_row, Tiles::row;
  using Tiles::kAcross, Tiles::kDown, Tiles::kHeight, Tiles::kSize, Tiles::kWidth;

 public:
  using Number = double;
  using Real = double;
  using Mask = bool;
  using Plain = Block;
  static constexpr bool kHasRoom = false;

  using Column = typename Tiles::Column;
  using Square = typename Tiles::Square;
  template <int Columns>
  using Rewards = typename Tiles::template Matrix<Columns>;
  template <int Columns>
  using Table = typename Tiles::template Table<Columns>;

  // The table is worked on in registers. A station that arrives puts its own back in memory.
  template <int Columns>
  struct Moving {
    Moving(Block&, Table<Columns>& place) : table(place), kept(place) {}
    void set_aside(bool arrived, bool) {
      if (arrived) kept.rates = table.rates, kept.rewards = table.rewards;
    }
    Table<Columns> table;
    Table<Columns>& kept;
  };

  Plain plain() const { return {}; }
  static constexpr int size() { return kSize; }

  template <class Function, class First, class... Others>
  static void each(Function function, First& first, const Others&... others) {
    UNROLLED (a, kHeight) {
      UNROLLED (b, First::kWidth) {
        if (has_row(a) && has_column(b, First::kColumns)) {
          function(row(a), column(b), first.at(a, b), others.at(a, b)...);
        } else {
          pad(first.at(a, b));
        }
      }
    }
  }

  template <class Function, class First, class... Others>
  static void each_phase(Function function, First& first, const Others&... others) {
    UNROLLED (a, kHeight) {
      has_row(a) ? function(row(a), first.tile[a], others.tile[a]...) : pad(first.tile[a]);
    }
  }

  template <int Shift, class Function>
  static void along(Square& matrix, Function function) {
    UNROLLED (a, kHeight) {
      const int lowest = a * kDown + Shift, highest = lowest + kDown - 1;
      UNROLLED (b, kWidth) {
        if ((b + 1) * kAcross <= lowest || b * kAcross > highest) continue;
        double entry = matrix.tile[a][b];
        function(row(a), entry);
        const bool is_on = column(b) == row(a) + Shift && has_row(a) && has_column(b, kSize);
        matrix.tile[a][b] = where(is_on, entry, matrix.tile[a][b]);
      }
    }
  }

  static bool any(bool mask) { return in_any_lane(mask); }
  static bool go_on(bool mask) { return forget_memory(), any(mask); }
  static double sum_of_parts(double x) { return Tiles::over_rows(x); }
  static double most_of_all(double x) { return over_lanes<kWarp, 1>(x, Largest{}); }
  static double sum(const Column& x) { return over_phases(x, Sum{}); }
  static double largest(const Column& x) { return over_phases(x, Largest{}); }

  static void row_sums(const Square& matrix, Column& out) {
    out = weighed_rows(matrix, [](int) { return 1.0; });
  }
  static void apply(const Square& matrix, const Column& x, Column& out) {
    const Row turned = Tiles::across(x);
    out = weighed_rows(matrix, [&](int b) { return turned.tile[b]; });
  }
  static void weigh(const Column& x, const Square& matrix, Column& out) {
    Row sums;
    UNROLLED (b, kWidth) sums.tile[b] = weighed_column(x, matrix, b);
    out = Tiles::upright(sums);
  }

  template <class Function, class... Operands>
  static void column_peaks(Column& out, Function function, const Operands&... operands) {
    Row peaks;
    UNROLLED (b, kWidth) {
      double peak = 0;
      UNROLLED (a, kHeight) {
        const bool is_inside = has_row(a) && has_column(b, kSize);
        peak = max(where(is_inside, function(operands.at(a, b)...), 0), peak);
      }
      peaks.tile[b] = Tiles::over_rows(peak, Largest{});
    }
    out = Tiles::upright(peaks);
  }

  template <class Matrix, int Count>
  static void combine(const Matrix& rewards, const Several<double, Count>& weights, Column& out) {
    out = weighed_rows<Tiles::width(Count)>(rewards, [&](int b) {
      double weight = 0;
      UNROLLED (k, Count) weight = where(Tiles::is_column(b, k), weights[k], weight);
      return weight;
    });
  }

  template <class Matrix>
  static auto totals(const Column& x, const Matrix& rewards) {
    Several<double, Matrix::kColumns> sums;
    UNROLLED (b, Matrix::kWidth) {
      const double own = weighed_column(x, rewards, b);
      UNROLLED (k, Matrix::kColumns) {
        if (k / kAcross == b) sums[k] = Tiles::from_column(k, own);
      }
    }
    return sums;
  }

  // Skipping the zeros outside a band would take a branch for each lane, so bands are ignored.
  static void product(const Square& a, const Square& b, Square& out, Into into = Into::kReplace,
                      Band = {}, Band = {}) {
    Square sums = into == Into::kAdd ? out : Square();
    Algebra::add_product(a, b, sums);
    out = sums;
  }

  static void sojourn(Table<0>& table) {
    Table<0> moving = table;
    Algebra::scale_rows(moving.rates, Algebra::invert(moving));
    table.rates = moving.rates;
  }
  static void factor(Table<0>& table, const Square& a, const Square& b, Band) {
    each([](int, int, double& sum, double x, double y) { sum = x + y; }, table.rates, a, b);
    sojourn(table);
  }
  static void solve(const Table<0>& table, const Square& b, Square& out, Band) {
    product(table.rates, b, out);
  }
  static void solve(const Table<0>& table, const Column& x, Column& out) {
    apply(table.rates, x, out);
  }

  static void stationary(const Square& rates, Column& x) { x = Algebra::stationary_of(rates); }

  template <int Down, int Up, class Moved, class DownRate, class UpRate>
  static void censor(Moved& table, DownRate down, UpRate up) {
    static_assert(Down + Up == -1 && Down * Up == 0,
                  "one block lowers the phase, and one keeps it");
    Column factors = Algebra::invert(table);
    forget_memory();
    UNROLLED (a, kHeight) {
      factors.tile[a] *= where(row(a) - Down < kSize, down(row(a) - Down), 0);
    }
    Algebra::scale_rows(table.rewards, factors);
    if constexpr (Up == 0) {  // Only a multiple of the identity is ever left on its diagonal.
      UNROLLED (a, kHeight) factors.tile[a] *= up(0);
      Algebra::scale_rows(table.rates, factors);
      Tiles::shift_down(table.rates);
      Tiles::shift_down(table.rewards);
    } else {
      UNROLLED (b, kWidth) {
        const double rate = up(column(b));
        UNROLLED (a, kHeight) table.rates.tile[a][b] *= factors.tile[a] * rate;
      }
      Tiles::shift_left(table.rates);
    }
  }

 private:
  // Writing the zero again tells the compiler that the old one need not be kept.
  static void pad(double& entry) { entry = 0; }
  static void pad(const double&) {}

  template <class Join>
  static double over_phases(const Column& x, Join join) {
    double joined = x.tile[0];
    UNROLLED (a, kHeight - 1) joined = join(joined, x.tile[a + 1]);
    return Tiles::over_rows(joined, join);
  }

  template <int Width = kWidth, class Matrix, class Weight>
  static Column weighed_rows(const Matrix& matrix, Weight weight) {
    Column sums;
    UNROLLED (a, kHeight) {
      double sum = -0.0;
      UNROLLED (b, Width) sum += matrix.tile[a][b] * weight(b);
      sums.tile[a] = Tiles::over_columns(sum);
    }
    return sums;
  }

  template <class Matrix>
  static double weighed_column(const Column& x, const Matrix& matrix, int b) {
    double sum = -0.0;
    UNROLLED (a, kHeight) sum += x.tile[a] * matrix.tile[a][b];
    return Tiles::over_rows(sum);
  }
};

}  // namespace sweep::cuda
