// Linear algebra for Markov chains, free of subtraction. See kernels/linalg.py.
//
// An entry of a matrix is a whole `Lanes` or `Dual`. What makes these loops fast is that they keep
// a small block of entries in registers, so their block sizes are template arguments.
#pragma once

#include <algorithm>
#include <cstddef>
#include <type_traits>
#include <vector>

#include "number.h"

// A loop over `index` below a constant. Unless the compiler is told to unroll it early, it keeps
// the block that the loop works on in memory.
#define UNROLLED(index, count) \
  _Pragma("GCC unroll 16") for (int index = 0; index < (count); ++index)

namespace sweep {

template <class T>
using Vector = std::vector<T>;

template <class T>
class Matrix {
 public:
  Matrix(int rows, int columns)
      : rows(rows), columns(columns), entries(rows * std::size_t(columns)) {}
  T* operator[](int row) { return entries.data() + row * std::size_t(columns); }
  const T* operator[](int row) const { return entries.data() + row * std::size_t(columns); }
  void clear() { std::fill(entries.begin(), entries.end(), T{}); }

  int rows, columns;
  Vector<T> entries;
};

// Keep `kept` in the lanes of `mask`, and take `other` in the rest.
template <class T>
void choose(Mask mask, Matrix<T>& kept, const Matrix<T>& other) {
  for (std::size_t k = 0; k < kept.entries.size(); ++k) {
    kept.entries[k] = where(mask, kept.entries[k], other.entries[k]);
  }
}

template <class T>
void scale(Matrix<T>& matrix, Lanes factor) {
  for (T& entry : matrix.entries) entry = entry * factor;
}

namespace blocks {

// How many entries of a block fit in registers, beside their operands, and its greatest height.
template <class T>
constexpr int kEntries = (kLanes == 8 ? 25 : 12) * sizeof(Lanes) / sizeof(T);
template <class T>
constexpr int kHeight = !std::is_same_v<T, Lanes> ? 2
                        : kLanes == 8             ? 5
                                                  : 4;
// How many pivots `sojourn` eliminates in one pass over its table.
template <class T>
constexpr int kPanel = kHeight<T>;

// Call `function` with `size` as a compile-time constant, which is at most `Most`.
template <int Most, class Function>
inline __attribute__((always_inline)) void with_constant(int size, Function function) {
  if constexpr (Most > 1) {
    if (size < Most) return with_constant<Most - 1>(size, function);
  }
  function(std::integral_constant<int, Most>{});
}

// Cut [begin, end) into the fewest parts of at most `Most`, and call `function(start, size)` on
// each. They are nearly equal, because a thin block leaves the multipliers waiting.
template <int Most, class Function>
inline __attribute__((always_inline)) void in_parts(int begin, int end, Function function) {
  const int parts = (end - begin + Most - 1) / Most;
  for (int left = parts, size = Most; left > 0; --left, begin += size) {
    while ((size - 1) * left >= end - begin) --size;
    with_constant<Most>(size, [&](auto constant) { function(begin, constant); });
  }
}

}  // namespace blocks

// How far from its diagonal a matrix can be other than zero. `product` skips the rest.
struct Band {
  int below = 1 << 20, above = 1 << 20;
};

enum class Into { kReplace, kAdd };

// result = A·B or result += A·B, over the first `columns` columns of B. A is square, but for any
// further columns, which are ignored.
template <class T>
void product(const Matrix<T>& a, const Matrix<T>& b, Matrix<T>& result, int columns,
             Into into = Into::kReplace, Band a_band = {}, Band b_band = {}) {
  const int size = a.rows;
  const std::ptrdiff_t a_stride = a.columns, b_stride = b.columns;
  blocks::in_parts<blocks::kHeight<T>>(0, size, [&](int row, auto height) {
    constexpr int kHeight = height, kMost = std::min(blocks::kEntries<T> / kHeight, 6);
    blocks::in_parts<kMost>(0, columns, [&](int column, auto width) {
      constexpr int kWidth = width;
      const int first = std::max({0, row - a_band.below, column - b_band.above});
      const int last =
          std::min({size, row + kHeight + a_band.above, column + kWidth + b_band.below});
      T sums[kHeight][kWidth];
      UNROLLED (i, kHeight) {
        UNROLLED (j, kWidth) {
          sums[i][j] = into == Into::kAdd ? result[row + i][column + j] : T{};
        }
      }
      const T *left = a[row], *right = b[0] + column;
      for (int k = first; k < last; ++k) {
        UNROLLED (i, kHeight) {
          UNROLLED (j, kWidth) {
            add_product(sums[i][j], left[i * a_stride + k], right[k * b_stride + j]);
          }
        }
      }
      UNROLLED (i, kHeight) {
        UNROLLED (j, kWidth) result[row + i][column + j] = sums[i][j];
      }
    });
  });
}

// result = x·M, for a row vector x, over the first `columns` columns of M.
template <class T>
void weigh(const T* x, const Matrix<T>& matrix, T* result, int columns) {
  blocks::in_parts<std::min(blocks::kEntries<T>, 8)>(0, columns, [&](int column, auto width) {
    constexpr int kWidth = width;
    T sums[kWidth] = {};
    for (int k = 0; k < matrix.rows; ++k) {
      UNROLLED (j, kWidth) add_product(sums[j], x[k], matrix[k][column + j]);
    }
    UNROLLED (j, kWidth) result[column + j] = sums[j];
  });
}

// result = M·x, for a column vector x.
template <class T>
void apply(const Matrix<T>& matrix, const T* x, T* result) {
  for (int i = 0; i < matrix.rows; ++i) {
    T sum{};
    for (int j = 0; j < matrix.rows; ++j) add_product(sum, matrix[i][j], x[j]);
    result[i] = sum;
  }
}

template <class T>
T sum(const T* begin, const T* end) {
  T total{};
  while (begin < end) total += *begin++;
  return total;
}

// result = M·e, for the square part of M.
template <class T>
void row_sums(const Matrix<T>& matrix, T* result) {
  for (int i = 0; i < matrix.rows; ++i) result[i] = sum(matrix[i], matrix[i] + matrix.rows);
}

namespace blocks {

// Eliminate the pivots first..first + Width - 1 from the panel's own rows, which become
// (time spent in the panel) × (the old rows, with the identity in the panel's columns).
template <int Width, class T>
void invert_panel(Matrix<T>& table, int first) {
  // Within the panel, whatever leads to a later phase or out of the level counts as an exit.
  T stay[Width][Width + 1];
  UNROLLED (i, Width) {
    UNROLLED (j, Width) stay[i][j] = table[first + i][first + j];
    stay[i][Width] = T{};
  }
  for (int j = first + Width; j < table.columns; ++j) {
    UNROLLED (i, Width) stay[i][Width] += table[first + i][j];
  }
  UNROLLED (k, Width) {
    T leaving = stay[k][Width];
    UNROLLED (j, Width) leaving = j > k ? leaving + stay[k][j] : leaving;
    const T time = reciprocal(leaving);
    UNROLLED (j, Width + 1) stay[k][j] = j == k ? time : stay[k][j] * time;
    UNROLLED (i, Width) {
      if (i == k) continue;
      const T rate = stay[i][k];
      stay[i][k] = T{};
      UNROLLED (j, Width + 1) add_product(stay[i][j], rate, stay[k][j]);
    }
  }
  T* rows = table[first];
  const std::ptrdiff_t stride = table.columns;
  const auto transform = [&](int begin, int end) __attribute__((always_inline)) {
    for (int j = begin; j < end; ++j) {
      T column[Width] = {};
      UNROLLED (k, Width) {
        UNROLLED (i, Width) add_product(column[i], stay[i][k], rows[k * stride + j]);
      }
      UNROLLED (i, Width) rows[i * stride + j] = column[i];
    }
  };
  transform(first + Width, table.columns);
  transform(0, first);
  UNROLLED (i, Width) {
    UNROLLED (j, Width) rows[i * stride + first + j] = stay[i][j];
  }
}

// Send the rates that rows begin..end - 1 have into the panel on along the panel's own rows. Only
// the columns from `from` on are updated; those of the panel are cleared first, if they are among
// them.
template <int Width, class T>
void pass_through_panel(Matrix<T>& table, int first, int begin, int end, int from) {
  const T* panel = table[first];
  const std::ptrdiff_t stride = table.columns;
  constexpr int kMost = std::clamp(kEntries<T> / Width, 1, 5);
  in_parts<kMost>(begin, end, [&](int row, auto height) {
    constexpr int kHeight = height;
    T* rows = table[row];
    T rates[kHeight][Width];
    UNROLLED (i, kHeight) {
      UNROLLED (k, Width) {
        rates[i][k] = rows[i * stride + first + k];
        if (from <= first) rows[i * stride + first + k] = T{};
      }
    }
    for (std::ptrdiff_t j = from; j < stride; ++j) {
      T sums[kHeight];
      UNROLLED (i, kHeight) sums[i] = rows[i * stride + j];
      UNROLLED (k, Width) {
        UNROLLED (i, kHeight) add_product(sums[i], rates[i][k], panel[k * stride + j]);
      }
      UNROLLED (i, kHeight) rows[i * stride + j] = sums[i];
    }
  });
}

}  // namespace blocks

// Replace the rates W in `table`, whose last column holds the exit rates s, by
// (diag(W·e + s) − W)⁻¹: the mean time spent in phase j, from phase i, before an exit.
template <class T>
void sojourn(Matrix<T>& table) {
  blocks::in_parts<blocks::kPanel<T>>(0, table.rows, [&](int first, auto width) {
    constexpr int kWidth = width;
    blocks::invert_panel<kWidth>(table, first);
    // The later rows go first, because the next panel is waiting for them.
    blocks::pass_through_panel<kWidth>(table, first, first + kWidth, table.rows, 0);
    blocks::pass_through_panel<kWidth>(table, first, 0, first, 0);
  });
}

// Past this, a vector's or a matrix's entries are scaled back to about 1. One step multiplies them
// by far less than the 1e288 that is left.
constexpr double kLarge = 1e20;

// The stationary vector x of the square `rates`, up to a factor. They are destroyed.
//
// Phases are eliminated upwards, two at a time, so each must lead to a higher one.
template <class T>
void stationary(Matrix<T>& rates, T* x) {
  const int size = rates.rows;
  blocks::in_parts<2>(0, size - 1, [&](int first, auto width) {
    constexpr int kWidth = width;
    // Each rate into an eliminated phase becomes the time that is then spent there.
    for (int k = first; k < first + kWidth; ++k) {
      const T time = reciprocal(sum(rates[k] + k + 1, rates[k] + size));
      for (int i = k + 1; i < size; ++i) rates[i][k] = rates[i][k] * time;
      if (k + 1 == first + kWidth) break;
      for (int j = k + 2; j < size; ++j) {
        add_product(rates[k + 1][j], rates[k + 1][k], rates[k][j]);
        add_product(rates[j][k + 1], rates[j][k], rates[k][k + 1]);
      }
    }
    blocks::pass_through_panel<kWidth>(rates, first, first + kWidth, size, first + kWidth);
  });
  std::fill(x, x + size - 1, T{});
  x[size - 1] = all_lanes(1);
  for (int k = size - 1; k > 0; --k) {
    for (int j = k - 1; j >= 0; --j) add_product(x[j], x[k], rates[k][j]);
    if (any(value(x[k - 1]) > kLarge)) {
      const Lanes factor = 1 / max(value(x[k - 1]), all_lanes(1));
      for (int j = 0; j < size; ++j) x[j] = x[j] * factor;
    }
  }
}

}  // namespace sweep
