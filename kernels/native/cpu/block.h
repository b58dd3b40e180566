// A block of a CPU: matrices in memory, whose every entry is a register of stations.
// solvers/block.h says what each type and operation is.
#pragma once

#include <memory>
#include <vector>

#include "linalg.h"
#include "pool.h"

namespace sweep::cpu {

// The memory of one tile's solver. It starts as zeros, and lasts as long as this does.
class Arena {
 public:
  template <class T>
  T* take(std::size_t count) {
    count *= sizeof(T) / sizeof(Lanes);
    if (count > left_) {
      left_ = std::max(count, kLeast);
      next_ = parts_.emplace_back(new Lanes[left_]).get();
    }
    T* taken = new (next_) T[count * sizeof(Lanes) / sizeof(T)]();
    next_ += count, left_ -= count;
    return taken;
  }

 private:
  static constexpr std::size_t kLeast = (96 << 10) / sizeof(Lanes);  // Less than malloc would map.
  std::vector<std::unique_ptr<Lanes[]>> parts_;
  Lanes* next_ = nullptr;
  std::size_t left_ = 0;
};

template <class T>
class Block {
 public:
  using Number = T;
  using Real = Lanes;
  using Mask = sweep::Mask;
  using Plain = Block<Lanes>;
  static constexpr bool kHasRoom = true;

  Block(Arena& arena, int size) : arena_(arena), size_(size) {}
  Plain plain() const { return {arena_, size_}; }
  int size() const { return size_; }

  struct Column {
    explicit Column(Block& block) : entries(block.arena_.template take<T>(block.size_)) {}
    Column(T* first, std::ptrdiff_t step) : entries(first), stride(step) {}
    T& operator[](int n) const { return entries[n * stride]; }
    T& at(int i, int) const { return (*this)[i]; }
    T* entries;
    std::ptrdiff_t stride = 1;
  };

  template <int Columns>
  struct Rewards : Matrix<T> {
    explicit Rewards(Block& block) : Matrix<T>(block.matrix(Columns < 0 ? block.size_ : Columns)) {}
    explicit Rewards(Matrix<T> view) : Matrix<T>(view) {}
    static constexpr int kColumns = Columns;
    int width() const { return Columns == kAnyColumns ? this->columns : Columns; }
    T& at(int i, int j) const { return (*this)[i][j]; }
    Column column(int j) const { return {this->entries + j, this->stride}; }
    // Of columns that are several squares side by side.
    Rewards<kAnyColumns> square(int k) const {
      return Rewards<kAnyColumns>(
          {this->entries + k * this->rows, this->rows, this->rows, this->stride});
    }
  };
  using Square = Rewards<kAnyColumns>;

  struct Squares {
    Squares(Block& block, int count) : all(block.matrix(block.size_, count)) {}
    Square operator[](int k) const {
      return Square({all[k * all.columns], all.columns, all.columns, all.stride});
    }
    Matrix<T> all;
  };

  template <int Columns>
  struct Table {
    explicit Table(Block& block, int columns = Columns)
        : whole(block.matrix(block.size_ + 1 + columns)),
          rates({whole.entries, whole.rows, whole.rows, whole.stride}),
          exits(whole.entries + whole.rows, whole.stride),
          rewards({whole.entries + whole.rows + 1, whole.rows, columns, whole.stride}),
          spare(block.matrix(columns)) {}
    Matrix<T> whole;
    Square rates;
    Column exits;
    Rewards<Columns> rewards;
    Matrix<T> spare;
    Band band{};        // Of the rates that `factor` was given.
    Matrix<T> aside{};  // For `Moving`, once it is needed.
  };

  // The table is worked on where it lies. Stations that arrive early wait in a copy.
  template <int Columns>
  class Moving {
   public:
    Moving(Block& block, Table<Columns>& kept) : table(kept), block_(block) {}

    void set_aside(Mask arrived, bool is_last) {
      Square whole(table.whole);
      if (is_last) {
        if (sweep::any(early_)) copy(block_, whole, Square(table.aside), early_);
        return;
      }
      if (!table.aside.entries) table.aside = block_.matrix(whole.columns);
      Square aside(table.aside);
      copy(block_, aside, whole, arrived);
      early_ |= arrived;
    }

    Table<Columns>& table;

   private:
    Block& block_;
    Mask early_{};
  };

  struct Across {
    const T& at(int, int j) const { return column[j]; }
    Column column;
  };
  Across across(const Column& column) const { return {column}; }

  template <class Function, class First, class... Others>
  __attribute__((always_inline)) void each(Function function, const First first,
                                           const Others... others) const {
    const int width = first.width();
    for (int i = 0; i < first.rows; ++i) {
      if constexpr (First::kColumns == kAnyColumns) {
        _Pragma("GCC unroll 2") for (int j = 0; j < width; ++j) {
          function(i, j, first.at(i, j), others.at(i, j)...);
        }
      } else {
        UNROLLED (j, width) function(i, j, first.at(i, j), others.at(i, j)...);
      }
    }
  }

  template <class Function, class... Columns>
  __attribute__((always_inline)) void each_phase(Function function,
                                                 const Columns... columns) const {
    for (int n = 0, size = size_; n < size; ++n) function(n, columns[n]...);
  }

  template <int Shift, class Function>
  __attribute__((always_inline)) void along(const Square matrix, Function function) const {
    for (int n = std::max(-Shift, 0); n < matrix.rows - std::max(Shift, 0); ++n) {
      function(n, matrix[n][n + Shift]);
    }
  }

  bool any(Mask mask) const { return sweep::any(mask); }
  bool go_on(Mask mask) const { return any(mask) && !is_cancelled(); }
  T sum_of_parts(const T& x) const { return x; }
  double most_of_all(Lanes x) const { return sweep::largest(x); }

  T sum(const Column& column) const {
    T total{};
    each_phase([&](int, const T& entry) { total += entry; }, column);
    return total;
  }

  Lanes largest(const Column& column) const {
    Lanes peak{};
    each_phase([&](int, const T& entry) { peak = max(value(entry), peak); }, column);
    return peak;
  }

  void row_sums(const Square matrix, const Column out) const {
    accumulate(out, [&](T& sum, int i, int j) { sum += matrix[i][j]; });
  }
  void apply(const Square matrix, const Column x, const Column out) const {
    accumulate(out, [&](T& sum, int i, int j) { add_product(sum, matrix[i][j], x[j]); });
  }
  void weigh(const Column x, const Square matrix, const Column out) const {
    accumulate(out, [&](T& sum, int j, int i) { add_product(sum, x[i], matrix[i][j]); });
  }
  template <class Function, class... Operands>
  void column_peaks(const Column out, Function function, const Operands... operands) const {
    accumulate(out,
               [&](T& peak, int j, int i) { peak = max(function(operands.at(i, j)...), peak); });
  }

  template <int Columns, int Count>
  void combine(const Rewards<Columns> rewards, const Several<Lanes, Count> weights,
               const Column out) const {
    for (int n = 0; n < rewards.rows; ++n) {
      T total = rewards[n][0] * weights[0];
      UNROLLED (k, Count - 1) total += rewards[n][k + 1] * weights[k + 1];
      out[n] = total;
    }
  }

  template <int Columns>
  Several<T, Columns> totals(const Column x, const Rewards<Columns> rewards) const {
    Several<T, Columns> sums{};
    for (int n = 0; n < rewards.rows; ++n) {
      UNROLLED (k, Columns) add_product(sums[k], x[n], rewards[n][k]);
    }
    return sums;
  }

  void product(const Square& a, const Matrix<T>& b, const Matrix<T>& out,
               Into into = Into::kReplace, Band a_band = {}, Band b_band = {}) const {
    cpu::product<T>(a, b, out, into, a_band, b_band);
  }

  void sojourn(const Table<0>& table) const { cpu::sojourn(table.whole, table.spare); }

  void factor(Table<0>& table, const Square& a, const Square& b, Band band) const {
    table.band = band;
    if (by_rows<T>(size_, [&](auto size) { rows::factor<size>(table.whole, a, b, band); })) return;
    each([](int, int, T& sum, const T& x, const T& y) { sum = x + y; }, table.rates, a, b);
    sojourn(table);
  }
  void solve(const Table<0>& table, const Square& b, const Square& out, Band band) const {
    if (by_rows<T>(size_, [&](auto size) { rows::solve<size>(table.whole, b, out, table.band); }))
      return;
    product(table.rates, b, out, Into::kReplace, {}, band);
  }
  void solve(const Table<0>& table, const Column& x, const Column& out) const {
    if (size_ > rows::kMost) return apply(table.rates, x, out);
    rows::solve<1>(table.whole, {x.entries, size_, 1, x.stride},
                   {out.entries, size_, 1, out.stride}, table.band);
  }

  void stationary(const Square& rates, const Column& x) const {
    cpu::stationary<T>(rates, x.entries);
  }

  template <int Down, int Up, int Columns, class DownRate, class UpRate>
  void censor(const Table<Columns>& table, DownRate down, UpRate up) {
    static_assert(Down <= 0 && Up <= 0, "rows go downwards and columns upwards, to work in place");
    const int size = size_, columns = table.rewards.width();
    const Matrix<T> whole = table.whole, earned = cpu::sojourn(whole, table.spare);
    T* __restrict ups = scratch_.entries;
    for (int j = 0; j < size + Up; ++j) ups[j] = up(j - Up);
    for (int i = size - 1; i >= -Down; --i) {
      const T rate = down(i);
      T *to = whole[i], *from = whole[i + Down];
      if constexpr (Up == 0) {  // Only a multiple of the identity is ever left on its diagonal.
        const T both = rate * ups[0];
        _Pragma("GCC unroll 4") for (int j = 0; j < size; ++j) to[j] = from[j] * both;
      } else {
        _Pragma("GCC unroll 4") for (int j = 0; j < size + Up; ++j) {
          to[j] = from[j - Up] * rate * ups[j];
        }
        for (int j = size + Up; j < size; ++j) to[j] = T{};
      }
      to += size + 1, from = earned[i + Down];
      _Pragma("GCC unroll 8") for (int j = 0; j < columns; ++j) to[j] = from[j] * rate;
    }
    for (int i = 0; i < -Down; ++i) std::fill_n(whole[i], whole.columns, T{});
  }

 private:
  Matrix<T> matrix(int columns, int count = 1) {
    const int rows = count * size_;
    return {arena_.template take<T>(std::size_t(rows) * columns), rows, columns, columns};
  }

  // out[k] is `add(sum, k, other)` over every other index. Several sums run side by side.
  template <class Add>
  __attribute__((always_inline)) void accumulate(const Column& out, Add add) const {
    const int size = size_;
    patches::in_parts<std::min(patches::kEntries<T>, 5)>(0, size, [&](int first, auto count) {
      constexpr int kCount = count;
      T sums[kCount] = {};
      for (int other = 0; other < size; ++other) {
        UNROLLED (k, kCount) add(sums[k], first + k, other);
      }
      UNROLLED (k, kCount) out[first + k] = sums[k];
    });
  }

  Arena& arena_;
  int size_;
  Column scratch_{*this};
};

}  // namespace sweep::cpu
