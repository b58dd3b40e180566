// Linear algebra for Markov chains, free of subtraction. See kernels/linalg.py.
//
// An entry of a matrix is a whole `Lanes` or `Dual`. Each operation takes the loops that suit its
// size: those of rows.h, or those of patches.h.
#pragma once

#include "rows.h"

namespace sweep::cpu {

// Call `function` with `size` as a constant, if rows.h takes it.
template <class T, class Function>
bool by_rows(int size, Function function) {
  if constexpr (std::is_same_v<T, Lanes>) {
    if (size <= rows::kMost) return patches::with_constant<rows::kMost>(size, function), true;
  }
  return false;
}

// result = A·B or result += A·B, for a square A.
template <class T>
__attribute__((noinline)) void product(Matrix<T> a, Matrix<T> b, Matrix<T> result, Into into,
                                       Band a_band, Band b_band) {
  if (b_band.below == 1 && b_band.above == 0 && into == Into::kReplace) {
    const int last = a.rows - 1;
    for (int j = 0; j < last; ++j) {
      const T same = b[j][j], lower = b[j + 1][j];
      for (int i = 0; i <= last; ++i) result[i][j] = a[i][j] * same + a[i][j + 1] * lower;
    }
    for (int i = 0; i <= last; ++i) result[i][last] = a[i][last] * b[last][last];
    return;
  }
  if constexpr (std::is_same_v<T, Lanes>) {
    if (a.rows <= rows::kMost && b.columns <= rows::kMost) {
      return patches::with_constant<rows::kMost>(
          b.columns, [&](auto width) { rows::product<width>(a, b, result, into, a_band); });
    }
  }
  patches::product(a, b, result, into, a_band, b_band);
}

// `table` has the rates W, a column of exit rates s, and any further columns. Replace W by
// Z = (diag(W·e + s) − W)⁻¹, the mean time spent in phase j from phase i, and the rest by Z times
// it. Return where that is: in the table, or in `spare`.
template <class T>
__attribute__((noinline)) Matrix<T> sojourn(Matrix<T> table, Matrix<T> spare) {
  const int size = table.rows;
  const Matrix<T> rest{table.entries + size + 1, size, table.columns - size - 1, table.stride};
  if (!by_rows<T>(size, [&](auto constant) { rows::invert<constant>(table); })) {
    patches::sojourn(table);
    return rest;
  }
  if (rest.columns) product<T>(table, rest, spare, Into::kReplace, {}, {});
  return spare;
}

// The stationary vector x of the square `rates`, up to a factor. They are destroyed.
//
// Phases are eliminated upwards, so each must lead to a higher one.
template <class T>
__attribute__((noinline)) void stationary(Matrix<T> rates, T* x) {
  if (!by_rows<T>(rates.rows, [&](auto size) { rows::stationary<size>(rates, x); })) {
    patches::stationary(rates, x);
  }
}

}  // namespace sweep::cpu
