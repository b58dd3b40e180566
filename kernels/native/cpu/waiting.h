// The small chain that one waiting EV follows, uniformised. See kernels/waits.py.
//
// A state is the n EVs ahead of it, and b. Row n ends at b = n + 1, which stands for all higher
// levels too, and the rows follow each other in one array.
#pragma once

#include <vector>

#include "lanes.h"
#include "station.h"

namespace sweep::cpu {

class Waiting {
 public:
  using States = std::vector<Lanes>;

  Waiting(const Chain<Lanes>& chain, int rows)
      : start(first(rows)), never(start), chain_(chain), rows_(rows), jumps_(first(rows)) {}

  static int first(int n) { return n * (n + 3) / 2; }  // Where row n begins.
  int rows() const { return rows_; }
  int size() const { return first(rows_); }

  void prepare(Lanes chargers, Lanes batteries) {
    rate = all_lanes(kTiny);
    each_state([&](int state, int ahead, int full) {
      const Lanes n = all_lanes(ahead), b = all_lanes(full);
      const Lanes waits = one_if(chain_.serving(n + 1, b) == chain_.serving(n, b));
      const Lanes charges = chain_.charges(max(batteries - b, Lanes{}), chargers);
      const Lanes others = chain_.abandonments(n, b), all = chain_.abandonments(n + 1, b);
      Jump& jump = jumps_[state];
      jump = {Lanes{}, waits * chain_.swaps(n, b), full > ahead ? Lanes{} : waits * charges,
              waits * others, waits * (all - others)};
      start[state] = waits;
      rate = max(jump.total(), rate);
    });
    const Lanes per_rate = 1 / rate;
    each_state([&](int state, int, int) {
      Jump& jump = jumps_[state];
      jump.stay = (rate - jump.total()) * per_rate;
      for (Lanes* own : {&jump.swap, &jump.charge, &jump.other_leaves, &jump.leaves}) {
        *own *= per_rate;
      }
    });
    if (is_impatient_) find_never();
  }

  // From v, the chance of not having started, find that one jump later. `to` may be `from`.
  void jump(const Lanes* from, Lanes* to) const {
    is_impatient_ ? jump<true>(from, to) : jump<false>(from, to);
  }

  Lanes rate{};         // Of all jumps together.
  States start, never;  // v at time 0, and in the end.

 private:
  struct Jump {
    Lanes stay, swap, charge, other_leaves, leaves;
    Lanes total() const { return swap + charge + other_leaves + leaves; }
  };

  template <class Visit>
  void each_state(Visit visit) const {
    for (int n = 0; n < rows_; ++n) {
      for (int b = n + 1; b >= 0; --b) visit(first(n) + b, n, b);
    }
  }

  // The chain has no cycles, so each chance follows from earlier ones.
  void find_never() {
    each_state([&](int state, int n, int b) {
      const Jump& jump = jumps_[state];
      Lanes sum = jump.leaves;
      if (b <= n) sum += jump.charge * never[state + 1];
      if (n > 0) sum += jump.other_leaves * never[first(n - 1) + std::min(b, n)];
      if (n > 0 && b > 0) sum += jump.swap * never[first(n - 1) + b - 1];
      never[state] = where(jump.total() > 0, sum / jump.total(), Lanes{});
    });
  }

  // In this order, each entry is replaced after the last one that needs it.
  template <bool kImpatient>
  void jump(const Lanes* from, Lanes* to) const {
    for (int n = rows_ - 1; n >= 0; --n) {
      const Jump* jumps = &jumps_[first(n)];
      // With nobody ahead, no jump leads to the row before, so any row will do.
      const Lanes *row = from + first(n), *ahead = from + first(std::max(n - 1, 0));
      Lanes *out = to + first(n), here = row[0], swapped{};
      const auto put = [&](int b, Lanes charged, Lanes left) __attribute__((always_inline)) {
        Lanes sum = jumps[b].stay * here + jumps[b].swap * swapped + jumps[b].charge * charged;
        if constexpr (kImpatient) sum += jumps[b].other_leaves * left + jumps[b].leaves;
        out[b] = sum, here = charged, swapped = left;
      };
      for (int b = 0; b <= n; ++b) put(b, row[b + 1], ahead[b]);
      put(n + 1, Lanes{}, swapped);
    }
  }

  const Chain<Lanes>& chain_;
  const int rows_;
  const bool is_impatient_ = any(chain_.has_abandonments());
  std::vector<Jump> jumps_;
};

}  // namespace sweep::cpu
