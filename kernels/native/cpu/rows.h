// The linear algebra of linalg.h for matrices so small that a whole row fits in registers.
//
// A row is then loaded and stored once, however many others are added to it. And the division that
// ends one row runs beside the start of the next, which needs its result last.
#pragma once

#include "patches.h"

namespace sweep::cpu::rows {

// With its exit and a factor, such a row takes the 16 registers of AVX2.
constexpr int kMost = 14;

// As many rows are worked on at once as fill the registers. They share what is added to them, and
// the sums of a single narrow row would wait for each other.
template <int Width>
constexpr int kHeight = std::min((kLanes == 8 ? 2 : 1) * kMost / Width, 4);

// sums[i] += factor(i)·row
template <int Height, int Width, class Factor>
inline __attribute__((always_inline)) void add_row(Lanes (&sums)[Height][Width], Factor factor,
                                                   const Lanes* row) {
  Lanes factors[Height];
  UNROLLED (i, Height) factors[i] = factor(i);
  UNROLLED (j, Width) {
    const Lanes entry = Height > 1 ? loaded_once(row[j]) : row[j];
    UNROLLED (i, Height) sums[i][j] += factors[i] * entry;
  }
}

// Call `function(first, sums)` for each group of rows, with room for their sums.
template <int Width, class Function>
inline __attribute__((always_inline)) void in_groups(int rows, Function function) {
  int first = 0;
  for (; first + kHeight<Width> <= rows; first += kHeight<Width>) {
    Lanes sums[kHeight<Width>][Width] = {};
    function(first, sums);
  }
  if constexpr (kHeight<Width> > 1) {
    for (; first < rows; ++first) {
      Lanes sums[1][Width] = {};
      function(first, sums);
    }
  }
}

template <int Width>
__attribute__((noinline)) void product(Matrix<Lanes> a, Matrix<Lanes> b, Matrix<Lanes> result,
                                       Into into, Band a_band) {
  in_groups<Width>(a.rows, [&](int top, auto& sums) __attribute__((always_inline)) {
    constexpr int kRows = sizeof sums / sizeof sums[0];
    const int first = std::max(0, top - a_band.below);
    const int last = std::min(a.rows, top + kRows + a_band.above);
    const Lanes *factors = a[top], *row = b[first];
    Lanes* out = result[top];
    if (into == Into::kAdd) {
      UNROLLED (i, kRows)
        UNROLLED (j, Width) sums[i][j] = out[i * result.stride + j];
    }
    for (int k = first; k < last; ++k, row += b.stride) {
      add_row(sums, [&](int i) { return factors[i * a.stride + k]; }, row);
    }
    UNROLLED (i, kRows)
      UNROLLED (j, Width) out[i * result.stride + j] = sums[i][j];
  });
}

// Eliminate from each row the phases before its own, and divide it by its total rate. Right of the
// diagonal it then has the chance of each later phase, and on it the time spent there. On the left
// it has the times spent in earlier phases if `Inverse`, and else the multipliers of an LU
// factorisation. With `Width` > `Size` there are exit rates too. `load(i, j)` gives the entries.
template <int Size, int Width, bool Inverse, class Load>
inline __attribute__((always_inline)) void eliminate(Matrix<Lanes> table, Load load,
                                                     Band band = {}) {
  for (int i = 0; i < Size; ++i) {
    Lanes row[Width], *own = table[i];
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
      if (!Inverse && k < i - band.below) continue;
      const Lanes rate = row[k], *pivot = table[k];
      UNROLLED (j, Width) {
        if (j > k) row[j] += rate * pivot[j];
      }
      UNROLLED (j, Width) {
        if (j < k && Inverse) row[j] += rate * pivot[j];
      }
      row[k] = rate * pivot[k];
    }
  }
}

template <int Size>
__attribute__((noinline)) void invert(Matrix<Lanes> table) {
  eliminate<Size, Size + 1, true>(table, [=](int i, int j) { return table[i][j]; });
  // The time from a phase is its own, and then that from wherever it leads.
  UNROLLED (step, Size - 1) {
    const int i = Size - 2 - step;
    Lanes times[1][Size], *own = table[i];
    const Lanes* later = table[Size - 1];
    UNROLLED (j, Size)
      times[0][j] = j > i ? own[Size - 1] * later[j] : own[j] + own[Size - 1] * later[j];
    _Pragma("GCC unroll 1") for (int k = Size - 2; k > i; --k) {
      add_row(times, [&](int) { return own[k]; }, later -= table.stride);
    }
    UNROLLED (j, Size) own[j] = times[0][j];
  }
}

// The LU factors of the rates a + b, with the exits that `table` has.
template <int Size>
__attribute__((noinline)) void factor(Matrix<Lanes> table, Matrix<Lanes> a, Matrix<Lanes> b,
                                      Band band) {
  eliminate<Size, Size + 1, false>(
      table, [=](int i, int j) { return j < Size ? a[i][j] + b[i][j] : table[i][j]; }, band);
}

// result = Z·B by those factors, which spares the work of finding Z itself. `band` is that of the
// rates that were factored, which their factors keep.
template <int Width>
__attribute__((noinline)) void solve(Matrix<Lanes> factors, Matrix<Lanes> b, Matrix<Lanes> result,
                                     Band band) {
  const int size = factors.rows;
  in_groups<Width>(size, [&](int top, auto& sums) __attribute__((always_inline)) {
    constexpr int kRows = sizeof sums / sizeof sums[0];
    UNROLLED (i, kRows)
      UNROLLED (j, Width) sums[i][j] = b[top + i][j];
    for (int k = std::max(0, top - band.below); k < top; ++k) {
      add_row(sums, [&](int i) { return factors[top + i][k]; }, result[k]);
    }
    UNROLLED (i, kRows) {
      UNROLLED (k, i)
        UNROLLED (j, Width) sums[i][j] += factors[top + i][top + k] * sums[k][j];
      UNROLLED (j, Width) result[top + i][j] = sums[i][j];
    }
  });
  in_groups<Width>(size, [&](int done, auto& sums) __attribute__((always_inline)) {
    constexpr int kRows = sizeof sums / sizeof sums[0];
    const int bottom = size - 1 - done;
    UNROLLED (i, kRows) {
      UNROLLED (j, Width) sums[i][j] = factors[bottom - i][bottom - i] * result[bottom - i][j];
    }
    for (int k = std::min(size - 1, bottom + band.above); k > bottom; --k) {
      add_row(sums, [&](int i) { return factors[bottom - i][k]; }, result[k]);
    }
    UNROLLED (i, kRows) {
      UNROLLED (k, i)
        UNROLLED (j, Width) sums[i][j] += factors[bottom - i][bottom - k] * sums[k][j];
      UNROLLED (j, Width) result[bottom - i][j] = sums[i][j];
    }
  });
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
