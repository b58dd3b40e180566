// A fast path for scattered points with finitely many batteries: several levels for one solve.
// docs/method.md derives it.
//
// One climb over the depleted batteries j goes as far as b = S. A *stride* takes it k levels at
// once. With M(l) the negated generator within level l, U its swaps and c(l) its charges,
//
//     Q(0) = I,    Q(1) = M(0) − back,    Q(l + 1) = Q(l)·M(l) − c(l)·Q(l − 1)·U
//
// are banded products, and Q(k)·[back, rewards] = [c(k)·Q(k − 1)·U, what the levels earn] is the
// one dense solve. This subtracts, and errors grow with k. So each stride measures that growth, and
// one that has too much is taken again with fewer levels, or by the ordinary step.
#pragma once

#include <cmath>
#include <functional>
#include <utility>

#include "block.h"
#include "solvers/finite.h"

namespace sweep::cpu {

class Strides {
 public:
  using Chain = sweep::Chain<Lanes>;
  using Sums = Chain::Sums;

  // The most that each check allows; sweep/backends/fast_paths.py says what they are.
  struct Limits {
    double residual, growth, growth_of_rare_phases, defect;
  };

  Strides(Arena& arena, Block<Lanes>& block, const Chain& chain, Limits limits)
      : arena_(arena), block_(block), chain_(chain), limits_(limits) {
    const auto level = chain.depleted_level(Lanes{});
    for (int n = 0; n < size_; ++n) {
      f_[n] = level.forward(n), s_[n] = level.up(n), a_[n] = level.backward(n);
      const auto rewards = level.rewards(n);
      UNROLLED (r, Chain::kFlows) flows_[n][r] = rewards[r];
    }
    reach_[size_ - 1] = all_lanes(1);
    for (int n = size_ - 2; n >= 0; --n) {
      reach_[n] = reach_[n + 1] * min(f_[n] / (s_[n + 1] + a_[n + 1]), all_lanes(1));
    }
    for (int n = 0; n < size_; ++n) per_reach_[n] = 1 / reach_[n];
    is_plain_ = !any(chain.has_abandonments() || chain.demand(all_lanes(1)) != 1);
  }

  // Levels below `lowest` are left out. If that could show, the `doubt` is infinite.
  Chain::Results solve(Lanes chargers, Lanes batteries, Lanes lowest, Lanes& doubt) {
    // All stations arrive together, so one with fewer levels to climb starts lower. If that is
    // below j = 0, nothing is charged there, and those levels leave no trace.
    const Lanes top = batteries - chain_.ample();
    const int levels = largest(top - lowest);
    chargers_ = chargers, start_ = top - double(levels), doubt_ = Lanes{};
    upper_.restart(block_, !Mask{}, start_);
    for (int n = 0; n < size_; ++n) upper_.below.rewards[n][kLowest] = one_if(start_ > 0);
    climb(levels);

    const auto full_level = [&](Lanes b) { return chain_.full_level(b, chargers, batteries); };
    lower_.restart(block_, !Mask{});
    ascend(block_, lower_, chain_.ample(), full_level, std::ref(earner_));
    meet(block_, full_level(chain_.ample()), lower_, upper_, rates_, x_);
    Sums above = upper_.sums<Sums>(block_, x_);
    const Lanes at_lowest = above[kLowest] * lower_.unit;
    const Joined<Chain> joined(chain_, lower_.sums<Sums>(block_, x_),
                               earned<Chain>(block_, full_level(chain_.ample()), x_), above,
                               lower_.unit, upper_.unit, chain_.ample(), top);
    const auto metrics = chain_.metrics(joined.sums, joined.full, joined.depleted);
    const Mask shows = joined.could_show(at_lowest * (batteries + size_), true) && start_ > 0;
    doubt = where(shows, all_lanes(kInfinity), worse(doubt_, metrics.residual / limits_.residual));
    return metrics;
  }

 private:
  static constexpr int kRewards = Chain::kRewards;
  // Every state of this climb has enough batteries, so that reward is free to carry the
  // probability of the lowest level.
  static constexpr int kLowest = Chain::kEnough;
  // A stride of fewer levels is no faster than ordinary steps.
  static constexpr int kShortest = 3, kLongest = 16;
  // The rows of Q that go through the levels together, and share the loads of the rates.
  static constexpr int kRows = kLanes == 8 ? 4 : 2;

  void climb(int levels) {
    const auto level_at = [&](Lanes j) { return chain_.ample_depleted_level(j, chargers_); };
    int length = 4, patience = kShortest;
    while (levels > 0 && !is_cancelled()) {
      if (length = std::min(length, levels); length < kShortest) {
        // Where strides keep failing, they are tried ever more rarely.
        const int steps = std::min(patience, levels);
        ascend(block_, upper_, upper_.level + double(steps), level_at, std::ref(earner_));
        levels -= steps, patience *= 2, length = kShortest;
        continue;
      }
      const Lanes doubt = stride(length);
      const double most = any(doubt != doubt) ? kInfinity : largest(doubt);
      if (most < 1) levels -= length, patience = kShortest, doubt_ = max(doubt, doubt_);
      // The growth is about geometric in the length, and is aimed a little below its limit.
      const double growth = std::max(most * limits_.growth, 2.0);
      const double fitting = length * std::log(limits_.growth / 1.6) / std::log(growth);
      const int longest = most < 1 ? std::min(length + 4, kLongest) : length - 1;
      length = fitting >= 0 ? std::min<double>(fitting, longest) : 0;
    }
  }

  // Take `upper_` up by `length` levels, unless the doubt that is returned reaches 1 in any lane.
  Lanes stride(int length) {
    const auto charges = [&](int l) {
      return chain_.charges(max(upper_.level + double(l), Lanes{}), chargers_);
    };
    // Q(l) is x(l) over x(0), times the charges up to level l. `weight` has the rest of them.
    weight_[length] = all_lanes(1);
    for (int l = length - 1; l >= 0; --l) {
      // Nothing goes down from the level at which the climb starts.
      const Lanes down = where(upper_.level + double(l) == start_, Lanes{}, charges(l));
      weight_[l] = weight_[l + 1] * charges(l + 1);
      for (int n = 0; n < size_; ++n) {
        diagonal_[l][n] = f_[n] + s_[n] + a_[n] + down;
        swapped_[l][n] = l ? s_[n + 1] * down : s_[n + 1];
      }
    }
    const Lanes arriving = charges(length);
    patches::in_parts<kRows>(0, size_, [&](int first, auto count) {
      is_plain_ ? recur<count, true>(first, length, arriving)
                : recur<count, false>(first, length, arriving);
    });
    eliminate();

    // In exact arithmetic each row of back sums to the rate of charging.
    Lanes defect{}, growth{}, growth_of_rare{}, peak = upper_.unit;
    for (int i = 0; i < size_; ++i) x_[i] = Lanes{};
    for (int n = 0; n < size_ - 1; ++n) {
      for (int i = 0; i < size_; ++i) x_[i] += table_[i][size_ + n];
    }
    for (int i = 0; i < size_; ++i) {
      const Lanes* measured = table_[i] + 2 * size_ - 1 + kRewards;
      x_[i] = where(arriving > 0, arriving / x_[i], all_lanes(1));
      defect = worse(defect, abs(x_[i] - 1));
      growth = max(growth, abs(measured[0]));
      growth_of_rare = worse(growth_of_rare, abs(measured[1]) * per_reach_[i]);
    }
    const Lanes doubt = worse(worse(defect / limits_.defect, growth / limits_.growth),
                              growth_of_rare / limits_.growth_of_rare_phases);
    if (any(!(doubt < 1))) return doubt;
    for (int i = 0; i < size_; ++i) {
      const Lanes *back = table_[i] + size_, *rewards = back + size_ - 1;
      Lanes *rates = upper_.below.rates[i], correction = x_[i];
      _Pragma("GCC unroll 4") for (int n = 0; n < size_ - 1; ++n) rates[n] =
          max(back[n] * correction, Lanes{});
      rates[size_ - 1] = Lanes{};
      UNROLLED (r, kRewards) upper_.below.rewards[i][r] = rewards[r] * correction;
      peak = max(rewards[Chain::kBlocked] + rewards[Chain::kAdmitted], peak);
    }
    rescale(block_, upper_.below.rewards, upper_.unit, peak);
    upper_.level += double(length);
    return doubt;
  }

  // Fill `Rows` rows of the table: −Q(k), and then the columns that are to be solved for.
  template <int Rows, bool IsPlain>
  __attribute__((noinline)) void recur(int first, int length, Lanes arriving) {
    const int size = size_;
    // Entry n of each row is at [n·Rows + i]. `total` is the weighted sum of the Q(l) so far.
    Lanes *now = rows_, *before = now + (size + 1) * Rows, *total = before + (size + 1) * Rows;
    Lanes mass[Rows], depth[Rows], busy[Rows], level[Rows];
    const auto earn = [&](int i, int l, Lanes in_level) __attribute__((always_inline)) {
      const Lanes j = upper_.level + double(l);
      in_level *= weight_[l], mass[i] += in_level, depth[i] += mass[i];
      busy[i] += where(j >= chargers_, in_level, Lanes{}), level[i] += in_level * j;
    };
    UNROLLED (i, Rows) {
      const int own = first + i;
      const Lanes* back = upper_.below.rates[own];
      for (int n = 0; n < size; ++n) {
        now[n * Rows + i] = -back[n], before[n * Rows + i] = total[n * Rows + i] = Lanes{};
      }
      now[own * Rows + i] += diagonal_[0][own], now[(own + 1) * Rows + i] -= f_[own];
      if (own > 0) now[(own - 1) * Rows + i] -= a_[own];
      now[size * Rows + i] = before[size * Rows + i] = Lanes{};
      before[own * Rows + i] = all_lanes(1), total[own * Rows + i] = weight_[0];
      mass[i] = depth[i] = busy[i] = level[i] = Lanes{};
      earn(i, 0, all_lanes(1));
    }
    int l = 1;
    // Without patience, two levels can be taken in one pass, which halves the trips to memory.
    for (; IsPlain && l + 1 < length; l += 2) {
      const Lanes *diagonal = diagonal_[l], *swapped = swapped_[l];
      const Lanes *next_diagonal = diagonal_[l + 1], *next_swapped = swapped_[l + 1];
      Lanes arrived[Rows] = {}, next_arrived[Rows] = {}, sum[Rows] = {}, next_sum[Rows] = {};
      for (int n = 0, at = 0; n < size; ++n) {
        UNROLLED (i, Rows) {
          const Lanes entry = now[at];
          const Lanes next = diagonal[n] * entry - arrived[i] - swapped[n] * before[at + Rows];
          now[at] = next_diagonal[n] * next - next_arrived[i] - next_swapped[n] * now[at + Rows];
          before[at] = next_arrived[i] = next, arrived[i] = entry;
          total[at] = total[at] + weight_[l] * entry + weight_[l + 1] * next;
          sum[i] += entry, next_sum[i] += next, ++at;
        }
      }
      UNROLLED (i, Rows) earn(i, l, sum[i]), earn(i, l + 1, next_sum[i]);
    }
    for (; l < length; ++l, std::swap(now, before)) {
      const Lanes weight = weight_[l], *diagonal = diagonal_[l], *swapped = swapped_[l];
      Lanes arrived[Rows] = {}, sum[Rows] = {};
      for (int n = 0, at = 0; n < size; ++n) {
        UNROLLED (i, Rows) {
          const Lanes entry = now[at];
          Lanes next = diagonal[n] * entry - arrived[i] - swapped[n] * before[at + Rows];
          if (!IsPlain) next -= a_[n + 1] * now[at + Rows];
          before[at] = next, arrived[i] = IsPlain ? entry : f_[n] * entry;
          total[at] += weight * entry, sum[i] += entry, ++at;
        }
      }
      UNROLLED (i, Rows) earn(i, l, sum[i]);
    }

    UNROLLED (i, Rows) {
      Lanes *row = table_[first + i], *rewards = row + 2 * size - 1;
      const Lanes *reach = reach_, *leaving = swapped_[0], *flows = flows_.entries;
      Lanes earned[Chain::kFlows] = {}, growth{}, growth_of_rare{};
      for (int n = 0, at = i; n < size; ++n, at += Rows, flows += Chain::kFlows) {
        const Lanes entry = now[at], sum = total[at];
        row[n] = -entry, row[size + n] = before[at + Rows] * (leaving[n] * arriving);
        growth += abs(entry), growth_of_rare += abs(entry) * reach[n];
        UNROLLED (r, Chain::kFlows) earned[r] += sum * flows[r];
      }
      const Lanes *carried = upper_.below.rewards[first + i], weight = weight_[0],
                  unit = upper_.unit;
      const auto put = [&](int r, Lanes more) { rewards[r] = carried[r] * weight + more * unit; };
      Lanes below{};
      UNROLLED (r, Chain::kFlows) put(r, earned[r]), below += carried[r] * mass_weights_[r];
      put(Chain::kBusy, busy[i]), put(Chain::kLevel, level[i]), put(Chain::kDepth, depth[i]);
      put(kLowest, Lanes{});
      rewards[Chain::kDepth] += below * weight * double(length);
      rewards[kRewards] = growth, rewards[kRewards + 1] = growth_of_rare;
    }
  }

  // Gauss–Jordan elimination without pivoting, which leaves Q(k)⁻¹ times the other columns.
  __attribute__((noinline)) void eliminate() {
    patches::in_parts<patches::kPanel<Lanes>>(0, size_, [&](int first, auto width) {
      constexpr int kWidth = width;
      Lanes inverse[kWidth][kWidth];
      UNROLLED (i, kWidth)
        UNROLLED (j, kWidth) inverse[i][j] = table_[first + i][first + j];
      UNROLLED (k, kWidth) {
        const Lanes per_pivot = -1 / inverse[k][k];
        UNROLLED (j, kWidth) inverse[k][j] = j == k ? per_pivot : inverse[k][j] * per_pivot;
        UNROLLED (i, kWidth) {
          if (i == k) continue;
          const Lanes factor = std::exchange(inverse[i][k], Lanes{});
          UNROLLED (j, kWidth) inverse[i][j] += factor * inverse[k][j];
        }
      }
      Lanes* rows = table_[first];
      for (std::ptrdiff_t j = first + kWidth, stride = table_.stride; j < table_.columns; ++j) {
        Lanes column[kWidth] = {};
        UNROLLED (k, kWidth)
          UNROLLED (i, kWidth) column[i] += inverse[i][k] * rows[k * stride + j];
        UNROLLED (i, kWidth) rows[i * stride + j] = column[i];
      }
      patches::pass_through_panel<kWidth>(table_, first, first + kWidth, size_, first + kWidth);
      patches::pass_through_panel<kWidth>(table_, first, 0, first, first + kWidth);
    });
  }

  Lanes* column() { return arena_.take<Lanes>(size_ + 1); }
  Matrix<Lanes> matrix(int rows, int columns) {
    return {arena_.take<Lanes>(std::size_t(rows) * columns), rows, columns, columns};
  }

  Arena& arena_;
  Block<Lanes>& block_;
  const Chain& chain_;
  const Limits limits_;
  const int size_ = block_.size();
  bool is_plain_;  // Whether every station lacks both patience and a fleet.
  // By phase: the rates of arrivals, of swaps and of drivers who give up, the rewards of the flows,
  // and about the chance of reaching n = N from there.
  Lanes *f_ = column(), *s_ = column(), *a_ = column(), *reach_ = column();
  Lanes* per_reach_ = column();
  Matrix<Lanes> flows_ = matrix(size_, Chain::kFlows);

  const Several<Lanes, Chain::kFlows> mass_weights_ = chain_.mass_weights();

  Lanes chargers_, start_, doubt_;
  Earner<Block<Lanes>, Chain> earner_{block_, chain_};
  Climb<Block<Lanes>, kRewards> lower_{block_}, upper_{block_};
  // For each level of a stride.
  Lanes weight_[kLongest + 1];
  Matrix<Lanes> diagonal_ = matrix(kLongest, size_), swapped_ = matrix(kLongest, size_);
  // Room to work in. The table has Q(k), back without its last column of zeros, the rewards, and
  // two columns that measure the growth.
  Matrix<Lanes> table_ = matrix(size_, 2 * size_ - 1 + kRewards + 2);
  Lanes* rows_ = arena_.take<Lanes>(3 * kRows * (size_ + 1));
  Block<Lanes>::Square rates_{block_};
  Block<Lanes>::Column x_{block_};
};

}  // namespace sweep::cpu
