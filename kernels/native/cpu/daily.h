// Take the finite chain through days, in segments of steady demand. See kernels/daily.py.
//
// Each station is solved on its own, with several of its levels side by side in a register, so one
// station costs no more than its share of a grid.
#pragma once

#include <cstring>
#include <utility>

#include "poisson.h"
#include "stations.h"

namespace sweep::cpu::daily {

// One station's chain, uniformised. A distribution is an array of registers over (strip, n), and
// level b lies in strip b % strips, in lane b / strips. So the next level is the next strip's same
// lane, but for the last strip. An empty register around each strip spares any test for an edge.
class Uniformised {
 public:
  using States = std::vector<Lanes>;

  Uniformised(const Station<Lanes>& station, double chargers, double batteries)
      : phases(station.capacity[0] + 1),
        levels(batteries + 1),
        chain_(station),
        chargers_(chargers),
        arrival_rate_(station.arrival_rate[0]) {
    for (int n = 0; n < phases; ++n) arrivals_.push_back(chain_.arrivals(all_lanes(n))[0]);
  }

  // From now on, keep so many batteries full or on charge.
  void keep(double stock) {
    if (std::exchange(stock_, stock) == stock) return;
    const auto charges = [&](Lanes b) {
      return chain_.charges(max(stock - b, Lanes{}), all_lanes(chargers_));
    };
    charged_.clear(), leaving_.clear(), swaps_.clear(), abandonments_.clear();
    for (int strip = 0; strip < strips_; ++strip) {
      const Lanes b = gather([&](int lane) { return lane * strips_ + strip; });
      charged_.push_back(where(b > 0, charges(b - 1), Lanes{}));
      for (Lanes n{}; n[0] < phases; n += 1) {
        leaving_.push_back(chain_.swaps(n, b) + chain_.abandonments(n, b) + charges(b));
        swaps_.push_back(where(b + 1 < levels, chain_.swaps(n + 1, b + 1), Lanes{}));
        abandonments_.push_back(chain_.abandonments(n + 1, b));
      }
    }
  }

  States empty() const { return States(strips_ * stride_ + 2); }

  // Call `visit(n, b, probability)` for each state.
  template <class Visit>
  void each_state(States& states, Visit visit) const {
    for (int n = 0; n < phases; ++n) {
      for (int lane = 0, b = 0; lane < kLanes; ++lane) {
        for (int strip = 0; strip < strips_ && b < levels; ++strip, ++b) {
          visit(n, b, reinterpret_cast<double*>(&states[1 + strip * stride_ + n])[lane]);
        }
      }
    }
  }

  // Move `state` on by `duration`, at `demand` times the mean demand. The Poisson weights leave out
  // about `rest`. If there is an `average`, it gets the average over that time.
  void advance(States& state, double demand, double duration, double rest, States* average) {
    const double mean = prepare(demand) * arrival_rate_ * duration, pieces = poisson::pieces(mean);
    std::vector<double> at_end = poisson::weights(mean / pieces, rest);
    at_end.resize(at_end.size() + at_end.size() % 2);
    // With k jumps in all, each of the k + 1 states lasts equally long on average.
    std::vector<double> on_average(at_end.size() + 1);
    for (std::size_t k = at_end.size(); k > 0; --k) {
      on_average[k - 1] = on_average[k] + at_end[k - 1] / (k * pieces);
    }
    if (average) std::fill(average->begin(), average->end(), Lanes{});
    for (double piece = 0; piece < pieces && !is_cancelled(); ++piece) {
      std::fill(end_.begin(), end_.end(), Lanes{});
      // Every other jump adds both its states to the sums, which halves the traffic to them.
      for (std::size_t k = 0; k < at_end.size(); k += 2) {
        Sum sums[2];
        int count = 0;
        if (average) sums[count++] = {average->data(), on_average[k], on_average[k + 1]};
        // The first weights of a long piece are far too small to show.
        if (at_end[k + 1] > rest * 1e-8 || k > mean / pieces) {
          sums[count++] = {end_.data(), at_end[k], at_end[k + 1]};
        }
        jump(state, next_, sums, count);
        if (k + 2 < at_end.size()) jump(next_, state, sums, 0);
      }
      std::swap(state, end_);
    }
  }

  const int phases, levels;

 private:
  // A running sum, with the weights of the states before and after a jump.
  struct Sum {
    Lanes* states;
    double before, after;
  };

  // Find the chance of each kind of jump, and return the rate of all together.
  double prepare(double demand) {
    Lanes fastest = all_lanes(kTiny);
    stayed_ = leaving_;
    for (Lanes* total = stayed_.data(); total < stayed_.data() + stayed_.size();) {
      for (const double own : arrivals_) fastest = max(*total++ += demand * own, fastest);
    }
    const double rate = largest(fastest);
    per_rate_ = 1 / rate;
    for (Lanes& total : stayed_) total = (rate - total) * per_rate_;
    swapped_ = swaps_, abandoned_ = abandonments_;
    for (Lanes& chance : swapped_) chance *= per_rate_;
    for (Lanes& chance : abandoned_) chance *= per_rate_;
    arrived_.assign(1, Lanes{});
    for (const double own : arrivals_) arrived_.push_back(all_lanes(own * demand * per_rate_));
    return rate;
  }

  void jump(const States& from, States& to, const Sum* sums, int count) const {
    const auto with = [&](auto has_abandonments) {
      if (count == 0) jump<0, has_abandonments>(from.data(), to.data(), sums);
      if (count == 1) jump<1, has_abandonments>(from.data(), to.data(), sums);
      if (count == 2) jump<2, has_abandonments>(from.data(), to.data(), sums);
    };
    has_abandonments_ ? with(std::true_type()) : with(std::false_type());
  }

  static Lanes unaligned(const double* first) {
    Lanes result;
    std::memcpy(&result, first, sizeof result);
    return result;
  }

  template <int kSums, bool kAbandonments>
  __attribute__((noinline)) void jump(const Lanes* __restrict from, Lanes* __restrict to,
                                      const Sum* given) const {
    const std::ptrdiff_t stride = stride_, rows = phases, last = strips_ - 1;
    const Lanes *stayed = stayed_.data(), *swapped = swapped_.data();
    const Lanes *abandoned = abandoned_.data(), *arrived = arrived_.data();
    const auto begin = [&](int strip) {
      return reinterpret_cast<const double*>(from + 1 + strip * stride);
    };
    Sum sums[kSums + 1];
    UNROLLED (k, kSums) sums[k] = given[k];
    for (int strip = 0; strip <= last; ++strip) {
      const Lanes charged = charged_[strip] * per_rate_;
      // Past the first and the last level, these find other states, whose chance of coming is 0.
      const double* lower = strip > 0 ? begin(strip - 1) : begin(last) - 1;
      const double* higher = strip < last ? begin(strip + 1) : begin(0) + 1;
      std::ptrdiff_t at = 1 + strip * stride;
      Lanes before{}, here = from[at];
      for (std::ptrdiff_t n = 0; n < rows; ++n, ++at) {
        const Lanes after = from[at + 1];
        Lanes next = *stayed++ * here + arrived[n] * before +
                     charged * unaligned(lower + n * kLanes) +
                     *swapped++ * unaligned(higher + (n + 1) * kLanes);
        if constexpr (kAbandonments) next += *abandoned++ * after;
        to[at] = next;
        UNROLLED (k, kSums) {
          sums[k].states[at] = sums[k].states[at] + sums[k].before * here + sums[k].after * next;
        }
        before = here, here = after;
      }
    }
  }

  const Chain<Lanes> chain_;
  const double chargers_, arrival_rate_;
  const int strips_ = (levels + kLanes - 1) / kLanes, stride_ = phases + 1;
  std::vector<double> arrivals_;  // By n.
  States charged_, arrived_;      // Into each strip of levels, and into each n.
  // By (strip, n): the rates of leaving a state other than by an arrival, and of coming into it
  // from n + 1.
  States leaving_, swaps_, abandonments_;
  States stayed_, swapped_, abandoned_;  // The chances of the same, in one jump.
  double stock_ = 0, per_rate_ = 0;
  const bool has_abandonments_ = any(chain_.has_abandonments());
  States next_ = empty(), end_ = empty();
};

// Whether no probability has changed by more than the share `allowed` of itself plus `floor`.
inline bool agree(const Uniformised::States& now, const Uniformised::States& before, double allowed,
                  double floor) {
  Mask close = ~Mask{};
  for (std::size_t k = 0; k < now.size(); ++k) {
    close &= abs(now[k] - before[k]) <= allowed * (now[k] + floor);
  }
  return !any(~close);
}

// Repeat the day from `start` until some segment begins as it did a day earlier. The last day is
// then the answer. A "day" may be a week. The arrays are those of `Backend.days`.
inline void repeat(const Call& call) {
  const Stations stations(call);
  const auto chargers = call.input("chargers"), batteries = call.input("batteries");
  const auto starts = call.input("start"), demands = call.input("demand");
  const auto durations = call.input("durations"), warmups = call.input("warmup");
  const auto allowed = call.input("allowed_change"), stocks = call.input("stock");
  const double floor = call.input("least_probability")();
  const auto averages = call.output("averages"), ends = call.output("end");
  const auto settled = call.output("settled");
  const std::int64_t segments = durations.size(), most_segments = call.count("days") * segments;

  call.pool().run(starts.shape[0], [&](std::int64_t point) {
    Uniformised chain(stations.tile<Lanes>([&](int) { return point; }), chargers(point),
                      batteries(point));
    const std::int64_t phases = starts.shape[1], levels = starts.shape[2];
    if (chain.phases > phases || chain.levels > levels) throw std::length_error("too few states");
    const auto put = [&](Uniformised::States& states, double* out) {
      std::fill_n(out, phases * levels, 0.0);
      chain.each_state(states, [&](int n, int b, double own) { out[n * levels + b] = own; });
    };
    Uniformised::States state = chain.empty(), average = state;
    chain.each_state(state, [&](int n, int b, double& own) { own = starts(point, n, b); });
    std::vector<Uniformised::States> a_day_earlier(segments);
    double time = 0;
    for (std::int64_t step = 0; !is_cancelled(); ++step) {
      const std::int64_t k = step % segments;
      settled(point) =
          !a_day_earlier[k].empty() && agree(state, a_day_earlier[k], allowed(point), floor);
      if (settled(point) || step == most_segments) break;
      time += durations(k);
      chain.keep(stocks(point, k));
      if (time < warmups(point)) {
        // While the guess is being forgotten, no step needs more digits than have been gained.
        const double rest = std::pow(1e-9, time / warmups(point)) * 1e-2;
        chain.advance(state, demands(point, k), durations(k), rest, nullptr);
      } else {
        a_day_earlier[k] = state;
        chain.advance(state, demands(point, k), durations(k), 1e-17, &average);
        put(average, &averages(point, k));
      }
      Lanes total{};
      for (const Lanes part : state) total += part;
      double mass = 0;
      for (int lane = 0; lane < kLanes; ++lane) mass += total[lane];
      for (Lanes& part : state) part *= 1 / mass;
    }
    put(state, &ends(point));
  });
}

}  // namespace sweep::cpu::daily
