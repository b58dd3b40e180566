// The linear algebra of linalg.h for matrices so small that a whole row fits in registers.
//
// A row is then loaded and stored once, however many others are added to it. And the division that
// ends one row runs beside the start of the next, which needs its result last.
#pragma once

#include "patches.h"

namespace sweep::cpu::rows {

// With its exit and a factor, such a row takes the 16 registers of AVX2.
constexpr int kMost = 14;

template <int Size>
inline __attribute__((always_inline)) void add_row(Lanes (&sums)[Size], Lanes factor,
                                                   const Lanes* row) {
  UNROLLED (j, Size) sums[j] += factor * row[j];
}

template <int Width>
__attribute__((noinline)) void product(Matrix<Lanes> a, Matrix<Lanes> b, Matrix<Lanes> result,
                                       Into into, Band a_band) {
  for (int i = 0; i < a.rows; ++i) {
    const int first = std::max(0, i - a_band.below), last = std::min(a.rows, i + 1 + a_band.above);
    const Lanes *factors = a[i], *row = b[first];
    Lanes sums[Width], *out = result[i];
    UNROLLED (j, Width) sums[j] = factors[first] * row[j];
    for (int k = first + 1; k < last; ++k) add_row(sums, factors[k], row += b.stride);
    if (into == Into::kAdd) {
      UNROLLED (j, Width) sums[j] += out[j];
    }
    UNROLLED (j, Width) out[j] = sums[j];
  }
}

// The same for a few columns, with as many rows at once as fill the registers.
template <int Width>
__attribute__((noinline)) void narrow_product(Matrix<Lanes> a, Matrix<Lanes> b,
                                              Matrix<Lanes> result, Into into) {
  constexpr int kMostRows = std::min(kMost / Width, 4);
  patches::in_parts<kMostRows>(0, a.rows,
                               [&](int first, auto height) __attribute__((always_inline)) {
                                 constexpr int kHeight = height;
                                 Lanes sums[kHeight][Width] = {};
                                 const Lanes *factors = a[first], *row = b[0];
                                 for (int k = 0; k < a.rows; ++k, row += b.stride) {
                                   UNROLLED (i, kHeight)
                                     add_row(sums[i], factors[i * a.stride + k], row);
                                 }
                                 UNROLLED (i, kHeight) {
                                   Lanes* out = result[first + i];
                                   if (into == Into::kAdd) {
                                     UNROLLED (j, Width) sums[i][j] += out[j];
                                   }
                                   UNROLLED (j, Width) out[j] = sums[i][j];
                                 }
                               });
}

// Eliminate from each row the phases before its own, and divide it by its total rate. Right of the
// diagonal it then has the chance of each later phase, and on it the time spent there. On the left
// it has the times spent in earlier phases if `Inverse`, and else the multipliers of an LU
// factorisation. With `Width` > `Size` there are exit rates too. `load(i, j)` gives the entries.
template <int Size, int Width, bool Inverse, class Load>
inline __attribute__((always_inline)) void eliminate(Matrix<Lanes> table, Load load) {
  for (int i = 0; i < Size; ++i) {
    Lanes row[Width], *own = table[i];
    const Lanes* pivot = table[0];
    UNROLLED (j, Width) row[j] = load(i, j);
    UNROLLED (k, Size) {
      if (k == i) {
        Lanes sums[2] = {};
        UNROLLED (j, Width) {
          if (j > k) sums[j % 2] = j > k + 2 ? sums[j % 2] + row[j] : row[j];
        }
        const Lanes time = 1 / (sums[0] + sums[1]);
        UNROLLED (j, Width) own[j] = j == k ? time : j > k || Inverse ? row[j] * time : row[j];
        break;
      }
      const Lanes rate = row[k];
      UNROLLED (j, Width) {
        if (j > k) row[j] += rate * pivot[j];
      }
      UNROLLED (j, Width) {
        if (j < k && Inverse) row[j] += rate * pivot[j];
      }
      row[k] = rate * pivot[k];
      pivot += table.stride;
    }
  }
}

template <int Size>
__attribute__((noinline)) void invert(Matrix<Lanes> table) {
  eliminate<Size, Size + 1, true>(table, [=](int i, int j) { return table[i][j]; });
  // The time from a phase is its own, and then that from wherever it leads.
  UNROLLED (step, Size - 1) {
    const int i = Size - 2 - step;
    Lanes times[Size], *own = table[i];
    const Lanes* later = table[Size - 1];
    UNROLLED (j, Size)
      times[j] = j > i ? own[Size - 1] * later[j] : own[j] + own[Size - 1] * later[j];
    _Pragma("GCC unroll 1") for (int k = Size - 2; k > i; --k) {
      add_row(times, own[k], later -= table.stride);
    }
    UNROLLED (j, Size) own[j] = times[j];
  }
}

// The LU factors of the rates a + b, with the exits that `table` has.
template <int Size>
__attribute__((noinline)) void factor(Matrix<Lanes> table, Matrix<Lanes> a, Matrix<Lanes> b) {
  eliminate<Size, Size + 1, false>(
      table, [=](int i, int j) { return j < Size ? a[i][j] + b[i][j] : table[i][j]; });
}

// result = Z·B by those factors, which spares the work of finding Z itself.
template <int Width>
__attribute__((noinline)) void solve(Matrix<Lanes> factors, Matrix<Lanes> b, Matrix<Lanes> result) {
  const int size = factors.rows;
  for (int i = 0; i < size; ++i) {
    Lanes sums[Width];
    const Lanes* earlier = result[0];
    UNROLLED (j, Width) sums[j] = b[i][j];
    for (int k = 0; k < i; ++k, earlier += result.stride) add_row(sums, factors[i][k], earlier);
    UNROLLED (j, Width) result[i][j] = sums[j];
  }
  for (int i = size - 1; i >= 0; --i) {
    Lanes sums[Width];
    const Lanes* later = result[size - 1];
    UNROLLED (j, Width) sums[j] = factors[i][i] * result[i][j];
    for (int k = size - 1; k > i; --k, later -= result.stride) add_row(sums, factors[i][k], later);
    UNROLLED (j, Width) result[i][j] = sums[j];
  }
}

template <int Size>
__attribute__((noinline)) void stationary(Matrix<Lanes> rates, Lanes* x) {
  eliminate<Size, Size, false>(rates, [=](int i, int j) { return rates[i][j]; });
  Lanes sums[Size] = {};
  sums[Size - 1] = all_lanes(1);
  UNROLLED (step, Size - 1) {
    const int k = Size - 1 - step;
    UNROLLED (j, Size) {
      if (j < k) sums[j] += sums[k] * rates[k][j];
    }
    if (__builtin_expect(any(sums[k - 1] > kLarge), false)) {
      const Lanes factor = 1 / max(sums[k - 1], all_lanes(1));
      UNROLLED (j, Size) sums[j] *= factor;
    }
  }
  UNROLLED (j, Size) x[j] = sums[j];
}

}  // namespace sweep::cpu::rows
