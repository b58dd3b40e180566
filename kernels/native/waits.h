// The distribution of the wait, given the states that admitted EVs find. See kernels/waits.py.
//
// Row n of these matrices ends at b = n + 1, which stands for all higher levels too.
#pragma once

#include "poisson.h"
#include "request.h"
#include "station.h"

namespace sweep::waits {

// A percentile is sought in spans of this many expected jumps, and given up after this many spans.
constexpr double kSpan = 64;
constexpr int kMostSpans = 1 << 14, kBisections = 64;

// Ascending limits, and the shares that still wait at the percentiles.
struct Wanted {
  explicit Wanted(Request& request)
      : limit_count(request.count()),
        tail_count(request.count()),
        limits(request.take(limit_count)),
        tails(request.take(tail_count)) {}
  int size() const { return limit_count + tail_count; }

  int limit_count, tail_count;
  const double *limits, *tails;
};

// Keeps v at each limit, for as long as the points that follow have the same chain.
class Solver {
 public:
  Solver(const Station& station, const Wanted& wanted)
      : station_(station), wanted_(wanted), at_limits_(wanted.limit_count, v_) {}

  // `seen` is how often admitted EVs find (n, b), up to a factor, for every b up to N. `put(k, x)`
  // gets the share over each limit, and then the time for each tail.
  template <class Put>
  void solve(Matrix<Lanes>& seen, Lanes chargers, Lanes batteries, Put put) {
    Lanes total{};
    for (int n = 0; n < rows_; ++n) {
      seen[n][n + 1] = sum(seen[n] + n + 1, seen[n] + rows_ + 1);
      total += sum(seen[n], seen[n] + n + 2);
    }
    // More batteries than this change no rate in the levels that matter.
    batteries = min(batteries, chargers + double(rows_));
    if (any((chargers != chargers_) | (batteries != batteries_))) prepare(chargers, batteries);
    for (int k = 0; k < wanted_.limit_count; ++k) put(k, weighed(seen, at_limits_[k]) / total);
    if (wanted_.tail_count == 0) return;
    const Vector<Lanes> jumps = percentiles(seen, total);
    for (int k = 0; k < wanted_.tail_count; ++k) {
      put(wanted_.limit_count + k, jumps[k] / rate_ + 0 * total);  // A failed solve stays NaN.
    }
  }

 private:
  void prepare(Lanes chargers, Lanes batteries) {
    chargers_ = chargers, batteries_ = batteries;
    const Lanes bays = station_.bays, most = min(chargers, batteries);
    rate_ = station_.swap * bays + station_.charge * most;
    const Lanes swap = station_.swap / rate_, charge = station_.charge / rate_;
    for (int b = 0; b <= rows_; ++b) {
      const Lanes serving = min(all_lanes(b), bays), busy = clip(batteries - double(b), 0, most);
      jumps_[b] = {swap * serving, charge * busy, swap * (bays - serving) + charge * (most - busy)};
    }
    start();
    for (int k = 0; k < wanted_.limit_count; ++k) {
      const Lanes mean = rate_ * (wanted_.limits[k] - (k > 0 ? wanted_.limits[k - 1] : 0));
      const double pieces = poisson::pieces(mean);
      const Vector<Lanes> weights = poisson::weights(mean / pieces);
      for (double piece = 0; piece < pieces; ++piece) mix(weights, [] {});
      at_limits_[k] = v_;
    }
  }

  // v at time 0.
  void start() {
    for (int n = 0; n < rows_; ++n) {
      for (int b = 0; b <= n + 1; ++b)
        v_[n][b] = one_if(double(n) >= min(all_lanes(b), station_.bays));
    }
  }

  // Replace v by the mixture of what it is after each number of jumps, calling `look` at each.
  template <class Look>
  void mix(const Vector<Lanes>& weights, Look look) {
    mixture_.clear();
    for (const Lanes weight : weights) {
      stop_if_cancelled();
      look();
      // In this order, each entry is replaced after the last one that needs it.
      for (int n = rows_ - 1; n >= 0; --n) {
        Lanes *row = v_[n], *mixed = mixture_[n], here = row[0];
        const Lanes* ahead = v_[std::max(n - 1, 0)];  // With nobody ahead, nobody who waits swaps.
        for (int b = 0; b <= n + 1; ++b) {
          const Lanes charged = b <= n ? row[b + 1] : here;
          const Lanes swapped = b > 0 && n > 0 ? ahead[b - 1] : Lanes{};
          mixed[b] += weight * here;
          row[b] = jumps_[b].stay * here + jumps_[b].charge * charged + jumps_[b].swap * swapped;
          here = charged;
        }
      }
    }
    std::swap(v_, mixture_);
  }

  Lanes weighed(const Matrix<Lanes>& seen, const Matrix<Lanes>& v) const {
    Lanes total{};
    for (int n = 0; n < rows_; ++n) {
      Lanes row{};
      for (int b = 0; b <= n + 1; ++b) row += seen[n][b] * v[n][b];
      total += row;
    }
    return total;
  }

  // For each tail, the expected jumps after which no more than that share still waits.
  Vector<Lanes> percentiles(const Matrix<Lanes>& seen, Lanes total) {
    start();
    const auto share = [&] { return weighed(seen, v_) / total; };
    Vector<Lanes> jumps, shares;
    for (int k = 0; k < wanted_.tail_count; ++k) {
      jumps.push_back(where(share() > wanted_.tails[k], all_lanes(kInfinity), Lanes{}));
    }
    for (int span = 0; span < kMostSpans; ++span) {
      if (all(sum(jumps.data(), jumps.data() + jumps.size()) < kInfinity)) break;
      shares.clear();
      mix(span_weights_, [&] { shares.push_back(share()); });
      for (int k = 0; k < wanted_.tail_count; ++k) {
        const Mask inside = (jumps[k] == kInfinity) & ~(share() > wanted_.tails[k]);
        if (!any(inside)) continue;
        jumps[k] = where(inside, span * kSpan + crossing(shares, wanted_.tails[k]), jumps[k]);
      }
    }
    return jumps;
  }

  // Where in a span the mixture of `shares`, one for each jump, falls to `tail`.
  static Lanes crossing(const Vector<Lanes>& shares, double tail) {
    Lanes low{};
    double width = kSpan / 2;
    for (int halving = 0; halving < kBisections; ++halving, width /= 2) {
      Lanes excess{};
      for (std::size_t k = shares.size(); k > 0; --k) {
        excess = (shares[k - 1] - tail) + excess * ((low + width) * (1.0 / k));
      }
      low = where(excess > 0, low + width, low);
    }
    return low;
  }

  // The chance of each kind of jump from one level.
  struct Jump {
    Lanes swap, charge, stay;
  };

  const Station station_;
  const Wanted wanted_;
  const int rows_ = station_.capacity;
  Lanes chargers_ = all_lanes(-1), batteries_{}, rate_{};
  Vector<Jump> jumps_ = Vector<Jump>(rows_ + 1);
  const Vector<Lanes> span_weights_ = poisson::weights(all_lanes(kSpan));
  Matrix<Lanes> v_{rows_, rows_ + 1}, mixture_{rows_, rows_ + 1};
  Vector<Matrix<Lanes>> at_limits_;
};

}  // namespace sweep::waits
