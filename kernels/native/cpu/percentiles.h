// Percentiles of the wait, by Newton's method on the uniformised series.
//
// With s(k) the share that has not started after k jumps, the share after t expected jumps is the
// Poisson mixture of s, and its slope is that of s(k + 1) − s(k). So s is computed only once.
#pragma once

#include <cmath>

#include "pool.h"
#include "waiting.h"

namespace sweep::cpu {

inline Lanes dot(const Lanes* a, const Lanes* b, int size) {
  Lanes sums[4] = {};
  int k = 0;
  for (; k + 4 <= size; k += 4) {
    UNROLLED (i, 4) sums[i] += a[k + i] * b[k + i];
  }
  for (; k < size; ++k) sums[0] += a[k] * b[k];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

class Percentiles {
 public:
  explicit Percentiles(const Waiting& waiting) : waiting_(waiting) {}

  // The chain has other rates now.
  void forget() { kept_ = 0; }

  // Begin a point. `found` is the share of admitted EVs that find each state.
  void begin(const Lanes* found) {
    found_ = found;
    shares_.clear();
  }

  // The expected jumps after which no more than the share `tail` has not started: infinite if more
  // than that never start, and NaN if it is too far to find.
  Lanes find(double tail) {
    extend(1);
    const Mask never = dot(found_, waiting_.never.data(), size_) >= tail;
    const Mask sought = (shares_[0] > tail) & ~never;
    Lanes t{};
    Mask open = sought;
    for (std::size_t k = 1; any(open) && extend(k + 1); ++k) {
      t = where(open, all_lanes(k - 0.5), t);
      open &= shares_[k] > tail;
    }
    const Mask too_far = open;
    Lanes low{}, high = all_lanes(kInfinity);
    open = sought & ~too_far;
    for (int step = 0; step < kMostSteps && any(open); ++step) {
      const auto [share, decline] = mixture(where(open, t, Lanes{}));
      low = where(share > tail, t, low), high = where(share > tail, high, t);
      // A step for the share's logarithm, which is nearly straight.
      const Lanes change = 2 * (share - tail) / (share + tail) * share / decline;
      const Mask is_close = abs(change) <= kCloseEnough * t;
      const Lanes newton = min(t + change, 2 * t + 1);
      const Lanes halved = min((low + high) / 2, 2 * t + 1);
      t = where(open, where(is_close | ((newton > low) & (newton < high)), newton, halved), t);
      open &= ~(is_close | (high - low <= 1e-14 * t));
    }
    const Lanes unsought = where(never, all_lanes(kInfinity), 0 * shares_[0]);  // NaN stays.
    return where(sought, where(open | too_far, all_lanes(kNan), t), unsought);
  }

 private:
  static constexpr std::size_t kMostJumps = 1 << 22;
  static constexpr int kMostSteps = 200;
  static constexpr double kCloseEnough = 1e-7;  // After such a step, the error is its square.
  // Weights further than this many standard deviations from the mean add up to under 1e-13.
  static constexpr double kReach = 7.5;
  static constexpr std::size_t kKeptBytes = 4 << 20;

  // Make sure of so many shares. The first v are kept, since the next point often has the same.
  bool extend(std::size_t count) {
    if (count > kMostJumps || is_cancelled()) return false;
    const std::size_t most_kept = std::max<std::size_t>(kKeptBytes / sizeof(Lanes) / size_, 1);
    for (std::size_t k = shares_.size(); k < count; ++k) {
      const std::size_t place = std::min(k, most_kept), before = std::min(k - 1, most_kept);
      if (k >= kept_) {
        if (series_.size() < (place + 1) * size_) series_.resize((place + 1) * size_);
        if (k == 0) std::copy_n(waiting_.start.data(), size_, series_.data());
        if (k > 0) waiting_.jump(&series_[before * size_], &series_[place * size_]);
        kept_ = std::min(k + 1, most_kept);
      }
      shares_.push_back(dot(found_, &series_[place * size_], size_));
    }
    return true;
  }

  struct Mixture {
    Lanes share, decline;
  };

  // Each lane sums its own window of weights, and scales them to add up to 1.
  Mixture mixture(Lanes t) {
    const Lanes reach = kReach * gather([&](int lane) { return std::sqrt(t[lane]); });
    const Lanes first = whole_part(max(t - reach, Lanes{})), last = whole_part(t + reach + 12);
    if (!extend(std::size_t(largest(last)) + 2)) return {all_lanes(kNan), all_lanes(kNan)};
    std::size_t firsts[kLanes];
    UNROLLED (lane, kLanes) firsts[lane] = first[lane];
    const std::size_t end = shares_.size() - 1, count = largest(last - first) + 1;
    const auto shares = [&](std::size_t i) {
      return gather([&](int lane) { return shares_[std::min(firsts[lane] + i, end)][lane]; });
    };
    Lanes weight = all_lanes(1), k = first, here = shares(0), total{}, share{}, decline{};
    for (std::size_t i = 1; i <= count; ++i) {
      const Lanes next = shares(i);
      total += weight, share += weight * here, decline += weight * (here - next);
      weight *= t / (k += 1);
      here = next;
    }
    return {share / total, decline / total};
  }

  const Waiting& waiting_;
  const int size_ = waiting_.size();
  const Lanes* found_ = nullptr;
  std::vector<Lanes> series_, shares_;
  std::size_t kept_ = 0;  // How many v in `series_` are of the present chain.
};

}  // namespace sweep::cpu
