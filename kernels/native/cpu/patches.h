// The linear algebra of linalg.h for matrices of any size.
//
// What makes these loops fast is that they keep a small patch of entries in registers, so the sizes
// of a patch are template arguments.
#pragma once

#include <algorithm>
#include <cstddef>
#include <type_traits>

#include "lanes.h"
#include "solvers/block.h"

namespace sweep::cpu {

// A view of memory that somebody else owns.
template <class T>
struct Matrix {
  T* operator[](int row) const { return entries + row * stride; }

  T* entries;
  int rows, columns;
  std::ptrdiff_t stride;
};

template <class T>
T sum(const T* begin, const T* end) {
  T total{};
  while (begin < end) total += *begin++;
  return total;
}

namespace patches {

// How many entries of a patch fit in registers, beside their operands, and its greatest height.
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
// each. They are nearly equal, because a thin patch leaves the multipliers waiting.
template <int Most, class Function>
inline __attribute__((always_inline)) void in_parts(int begin, int end, Function function) {
  const int parts = (end - begin + Most - 1) / Most;
  for (int left = parts, size = Most; left > 0; --left, begin += size) {
    while ((size - 1) * left >= end - begin) --size;
    with_constant<Most>(size, [&](auto constant) { function(begin, constant); });
  }
}

template <class T>
__attribute__((noinline)) void product(Matrix<T> a, Matrix<T> b, Matrix<T> result, Into into,
                                       Band a_band, Band b_band) {
  const int size = a.rows, columns = b.columns;
  const std::ptrdiff_t a_stride = a.stride, b_stride = b.stride;
  in_parts<kHeight<T>>(0, size, [&](int row, auto height) {
    constexpr int kHeight = height, kMost = std::min(kEntries<T> / kHeight, 6);
    in_parts<kMost>(0, columns, [&](int column, auto width) {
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

// Eliminate the pivots first..first + Width - 1 from the panel's own rows, which become
// (time spent in the panel) × (the old rows, with the identity in the panel's columns).
template <int Width, class T>
void invert_panel(Matrix<T> table, int first) {
  // Within the panel, whatever leads to a later phase or out of the level counts as an exit.
  T stay[Width][Width + 1];
  UNROLLED (i, Width) {
    UNROLLED (j, Width) stay[i][j] = table[first + i][first + j];
    stay[i][Width] = T{};
  }
  for (int j = first + Width; j <= table.rows; ++j) {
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
  const std::ptrdiff_t stride = table.stride;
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
void pass_through_panel(Matrix<T> table, int first, int begin, int end, int from) {
  const T* panel = table[first];
  const std::ptrdiff_t stride = table.stride;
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
    for (std::ptrdiff_t j = from; j < table.columns; ++j) {
      T sums[kHeight];
      UNROLLED (i, kHeight) sums[i] = rows[i * stride + j];
      UNROLLED (k, Width) {
        UNROLLED (i, kHeight) add_product(sums[i], rates[i][k], panel[k * stride + j]);
      }
      UNROLLED (i, kHeight) rows[i * stride + j] = sums[i];
    }
  });
}

template <class T>
__attribute__((noinline)) void sojourn(Matrix<T> table) {
  in_parts<kPanel<T>>(0, table.rows, [&](int first, auto width) {
    constexpr int kWidth = width;
    invert_panel<kWidth>(table, first);
    // The later rows go first, because the next panel is waiting for them.
    pass_through_panel<kWidth>(table, first, first + kWidth, table.rows, 0);
    pass_through_panel<kWidth>(table, first, 0, first, 0);
  });
}

// Phases are eliminated two at a time.
template <class T>
__attribute__((noinline)) void stationary(Matrix<T> rates, T* x) {
  const int size = rates.rows;
  in_parts<2>(0, size - 1, [&](int first, auto width) {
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
    pass_through_panel<kWidth>(rates, first, first + kWidth, size, first + kWidth);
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

}  // namespace patches
}  // namespace sweep::cpu
