// Linear algebra for Markov chains over the lanes of a station, free of subtraction. See
// kernels/linalg.py. For each pivot, its row travels down the lanes, and its column across them.
#pragma once

#include "tiles.h"

namespace sweep::cuda {

template <class Tiles>
struct Linalg : Tiles {
  using Column = typename Tiles::Column;
  using Square = typename Tiles::Square;
  template <int Columns>
  using Matrix = typename Tiles::template Matrix<Columns>;
  using Tiles::from_column, Tiles::from_row;
  using Tiles::kAcross, Tiles::kDown, Tiles::kHeight, Tiles::kSize, Tiles::kWidth;

  // sums += A·B
  static void add_product(const Square& a, const Square& b, Square& sums) {
    each_pivot<kSize>([&](auto pivot) { add_multiples(column_of(a, pivot), b, pivot, sums); });
  }

  // Gauss–Jordan elimination in place. The rates become Z = (diag(W·e + exits) − W)⁻¹, and the
  // rewards Z times themselves, once each row has been multiplied by its entry of the result.
  template <class Table>
  static Column invert(Table& table) {
    Column scales;
    each_pivot<kSize>([&](auto pivot) {
      const double exit = table.exits.tile[pivot.kA];
      const double total = from_row(pivot.k, exit + rates_beyond(table.rates, pivot));
      const double per_total = fast_reciprocal(total);
      Column shares = column_of(table.rates, pivot);
      UNROLLED (a, kHeight) {
        shares.tile[a] = where(pivot.is_row(a), 0, shares.tile[a] * per_total);
        scales.tile[a] = where(pivot.is_row(a), per_total, scales.tile[a]);
      }
      add_multiples(shares, table.rates, pivot, table.rates);
      add_multiples(shares, table.rewards, pivot, table.rewards);
      const double pivot_exit = from_row(pivot.k, exit);
      UNROLLED (a, kHeight) {
        if (a >= pivot.kA) table.exits.tile[a] += shares.tile[a] * pivot_exit;
        // The pivot's column is no longer needed, and takes what has become of the identity's.
        double& entry = table.rates.tile[a][pivot.kB];
        entry = where(pivot.is_column(), where(pivot.is_row(a), 1, shares.tile[a]), entry);
      }
    });
    return scales;
  }

  // The stationary vector up to a factor. Each phase must lead to a higher one.
  static Column stationary_of(Square rates) {
    each_pivot<kSize - 1>([&](auto pivot) {
      const double per_total = fast_reciprocal(from_row(pivot.k, rates_beyond(rates, pivot)));
      Column shares = column_of(rates, pivot);
      UNROLLED (a, kHeight) {
        shares.tile[a] = where(Tiles::row(a) > pivot.k, shares.tile[a] * per_total, 0);
      }
      // The pivot's column keeps the shares. Only what lies beyond it changes.
      UNROLLED (b, kWidth) {
        if (b < pivot.kB) continue;
        const double rate = from_row(pivot.k, rates.tile[pivot.kA][b]);
        UNROLLED (a, kHeight) {
          double& entry = rates.tile[a][b];
          if (a < pivot.kA) continue;
          if (b > pivot.kB || Tiles::column(b) > pivot.k) entry += shares.tile[a] * rate;
          if (b == pivot.kB) entry = where(pivot.is_column(), shares.tile[a], entry);
        }
      }
    });
    Column x;
    x.tile[kHeight - 1] = Tiles::row(kHeight - 1) == kSize - 1;
    each_pivot<kSize - 1, kDownwards>([&](auto pivot) {
      double part = 0;
      UNROLLED (a, kHeight) {
        if (a >= pivot.kA) part += x.tile[a] * rates.tile[a][pivot.kB];
      }
      const double found = from_column(pivot.k, Tiles::over_rows(part));
      const double factor = where(found > kLarge, fast_reciprocal(found), 1);
      UNROLLED (a, kHeight) x.tile[a] = where(pivot.is_row(a), found, x.tile[a]) * factor;
    });
    return x;
  }

  template <int Columns>
  static void scale_rows(Matrix<Columns>& m, const Column& factors) {
    UNROLLED (a, kHeight) {
      UNROLLED (b, Tiles::width(Columns)) m.tile[a][b] *= factors.tile[a];
    }
  }

 private:
  // The phase k, whose row and column lie in the tiles (kA, kB).
  template <int B>
  struct Pivot {
    static constexpr int kA = B * kAcross / kDown, kB = B;
    bool is_row(int a) const { return a == kA && Tiles::lane_row() == k % kDown; }
    bool is_column() const { return Tiles::lane_column() == k % kAcross; }
    int k;
  };

  static constexpr bool kDownwards = true;

  // Call `body` with each of the first `Count` phases. A register cannot be chosen at run time, but
  // a lane can. So the pivots of one tile share their code, which keeps a large kernel small.
  template <int Count, bool Downwards = false, int B = 0, class Body>
  static void each_pivot(Body body) {
    if constexpr (B * kAcross < Count) {
      constexpr int kFirst = B * kAcross,
                    kPivots = Count - kFirst < kAcross ? Count - kFirst : kAcross;
      if constexpr (Downwards) each_pivot<Count, Downwards, B + 1>(body);
      _Pragma("unroll 1") for (int turn = 0; turn < kPivots; ++turn) {
        body(Pivot<B>{kFirst + (Downwards ? kPivots - 1 - turn : turn)});
      }
      if constexpr (!Downwards) each_pivot<Count, Downwards, B + 1>(body);
    }
  }

  template <class Pivot>
  static Column column_of(const Square& m, Pivot pivot) {
    Column found;
    UNROLLED (a, kHeight) found.tile[a] = from_column(pivot.k, m.tile[a][pivot.kB]);
    return found;
  }

  // Add to each row of `to` its share of the pivot's row of `from`.
  template <int Columns, class Pivot>
  static void add_multiples(const Column& shares, const Matrix<Columns>& from, Pivot pivot,
                            Matrix<Columns>& to) {
    UNROLLED (b, Tiles::width(Columns)) {
      const double entry = from_row(pivot.k, from.tile[pivot.kA][b]);
      UNROLLED (a, kHeight) to.tile[a][b] += shares.tile[a] * entry;
    }
  }

  // In the lanes that hold the pivot's row, the sum of its entries beyond the diagonal.
  template <class Pivot>
  static double rates_beyond(const Square& rates, Pivot pivot) {
    double sum = -0.0;  // Adding to this compiles to nothing.
    UNROLLED (b, kWidth) {
      const double rate = rates.tile[pivot.kA][b];
      if (b > pivot.kB) sum += rate;
      if (b == pivot.kB && kAcross > 1) sum += where(Tiles::column(b) > pivot.k, rate, 0);
    }
    return Tiles::over_columns(sum);
  }
};

}  // namespace sweep::cuda
