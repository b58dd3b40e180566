// What the solvers ask of a block type. cpu/block.h is one.
//
// A block holds the square matrices of one level, for all the stations that are solved at once. It
// takes their memory from its caller, so nothing in this folder allocates, throws or includes a
// library.
//
// Its types. Each is made from the block, as in `Square rates{block}`, and starts as zeros:
//
//     Column                a number for each phase
//     Square                a matrix over the phases
//     Rewards<K>            K columns over the phases
//     Table<K>              `rates` (a Square), `exits` (a Column) and `rewards`, side by side
//     Moving<K>             a Table<K> while it is worked on; see `ascend` in climb.h
//
// A solver's members lie in memory. A copy of one in a local variable is a handle to that memory on
// a CPU, and registers on a GPU, so it is good as room to work in, and for nothing else.
//
// With `kHasRoom`, it also has `Squares`, an array of them, and the solvers that need many.
//
// Its operations:
//
//     each(f, m, ...)       f(i, j, entries...) over the matrix m. A Column gives its entry i.
//     across(c)             the Column c as an operand of `each` that gives its entry j
//     each_phase(f, c, ...) f(n, entries...) over Columns
//     along<Shift>(m, f)    f(n, m[n][n + Shift])
//     any(mask)             whether it holds for any station, in any entry that this caller saw
//     go_on(mask)           the same, but false once the call has been cancelled
//     sum(c), largest(c)    of a Column
//     sum_of_parts(x)       of what `each_phase` has added up in x
//     most_of_all(x)        the largest x of any station
//     row_sums(m, out), apply(m, c, out), weigh(c, m, out)      M·e, M·c and c·M
//     column_peaks(out, f, m, ...)   the largest f(entries...) in each column
//     combine(rewards, w, out)       the first columns, weighed by the numbers w
//     totals(c, rewards)             c·rewards, as Several numbers
//     product(a, b, out, ...)        out = A·B, or out += A·B
//     sojourn(table)                 rates become Z = (diag(W·e + exits) − W)⁻¹
//     factor(table, a, b, band)      the same for the rates a + b, in a form for `solve` alone
//     solve(table, m or c, out, ...) Z·M or Z·c
//     censor<Down, Up>(table, d, u)  rates become D·Z·U, and rewards D·Z·rewards. D and U have the
//                                    entries d(n) and u(n) on one diagonal each.
//     stationary(rates, x)           the stationary vector up to a factor; destroys the rates
#pragma once

#include "number.h"

namespace sweep {

// How far from its diagonal a matrix can be other than zero. A product may skip the rest.
struct Band {
  int below = 1 << 20, above = 1 << 20;
};

enum class Into { kReplace, kAdd };

// A number of reward columns that is known only at run time.
constexpr int kAnyColumns = -1;

template <class T>
void exchange(T& a, T& b) {
  const T first = a;
  a = b;
  b = first;
}

template <class Block, class To, class From>
void copy(Block& block, To& to, const From& from) {
  block.each([](int, int, auto& entry, const auto& other) { entry = other; }, to, from);
}

// Copy only for the stations in `mask`.
template <class Block, class To, class From>
void copy(Block& block, To& to, const From& from, typename Block::Mask mask) {
  block.each([=](int, int, auto& entry, const auto& other) { entry = where(mask, other, entry); },
             to, from);
}

template <class Block, class Matrix>
void clear(Block& block, Matrix& matrix) {
  block.each([](int, int, auto& entry) { entry = typename Block::Number{}; }, matrix);
}

template <class Block, class Matrix>
void scale(Block& block, Matrix& matrix, typename Block::Real factor) {
  block.each([=](int, int, auto& entry) { entry = entry * factor; }, matrix);
}

// Add the rates within a level to a matrix.
template <class Block, class Level, class Matrix>
void add_local(Block& block, const Level& level, Matrix& rates) {
  block.template along<1>(rates, [&](int n, auto& entry) { entry += level.forward(n); });
  block.template along<-1>(rates, [&](int n, auto& entry) { entry += level.backward(n); });
}

}  // namespace sweep
