// Take the finite chain through a day, in segments of steady demand. See kernels/daily.py.
#pragma once

#include "poisson.h"
#include "request.h"

namespace sweep::daily {

// ν, μ, N, S, C and B.
struct Setup {
  Lanes swap, charge, capacity, bays, chargers, batteries;
};

// A tile's distribution over (b, n). Its matrices have an empty frame, which spares the loops any
// test for an edge: state (b, n) is entry [b + 1][n + 1].
class Chain {
 public:
  explicit Chain(const Setup& setup)
      : levels(largest(setup.batteries) + 1), phases(largest(setup.capacity) + 1), setup_(setup) {}

  // Move `state` on by `duration`, and leave in `average` its average over that time.
  void segment(Lanes arrival, double duration) {
    const Lanes mean = prepare(arrival) * duration;
    const double pieces = poisson::pieces(mean);
    const Vector<Lanes> at_end = poisson::weights(mean / pieces);
    // With k jumps in all, each of the k + 1 states lasts equally long on average.
    Vector<Lanes> on_average(at_end.size() + 1);
    for (std::size_t k = at_end.size(); k > 0; --k) {
      on_average[k - 1] = on_average[k] + at_end[k - 1] / (k * pieces);
    }
    average.clear();
    for (double piece = 0; piece < pieces; ++piece) {
      end_.clear();
      for (std::size_t k = 0; k < at_end.size(); ++k) {
        stop_if_cancelled();
        // The first weights of a long piece are far too small to show.
        any(at_end[k] > 1e-25) ? jump<true>(at_end[k], on_average[k])
                               : jump<false>(Lanes{}, on_average[k]);
      }
      std::swap(state, end_);
    }
  }

  const int levels, phases;
  Matrix<Lanes> state{levels + 2, phases + 2}, average = state;

 private:
  // Find the chance of each kind of jump, and return the rate of all together.
  Lanes prepare(Lanes arrival) {
    const Lanes bays = setup_.bays, most = min(setup_.chargers, setup_.batteries);
    const Lanes rate = arrival + setup_.swap * bays + setup_.charge * most;
    const Lanes swap = setup_.swap / rate, charge = setup_.charge / rate;
    arrival /= rate;
    for (int b = 0; b < by_phase_.rows; ++b) {
      for (int n = 0; n < phases; ++n) {
        const Lanes serving = min(all_lanes(std::min(n, b)), bays);
        by_phase_[b][n] = {
            arrival * one_if(double(n) <= setup_.capacity),
            swap * min(all_lanes(std::min(n, b) + 1), bays),
            arrival * one_if(double(n) >= setup_.capacity) + swap * (bays - serving)};
      }
    }
    for (int b = 0; b < levels; ++b) {
      const auto busy = [&](double full) { return clip(setup_.batteries - full, 0, most); };
      by_level_[b] = {charge * busy(b - 1), charge * (most - busy(b))};
    }
    return rate;
  }

  // Add `state` to the sums with these weights, and take it one jump on.
  template <bool kCountsAtEnd>
  void jump(Lanes at_end, Lanes on_average) {
    Lanes* __restrict below = below_.data();  // The level below, as it was before this jump.
    std::fill_n(below, phases + 1, Lanes{});
    for (int b = 0; b < levels; ++b) {
      Lanes* __restrict row = state[b + 1], * __restrict end = end_[b + 1];
      Lanes* __restrict sums = average[b + 1];
      const Lanes* __restrict above = state[b + 2];
      const Phase* __restrict chances = by_phase_[std::min(b, by_phase_.rows - 1)];
      const Level level = by_level_[b];
      Lanes before{};
      for (int n = 1; n <= phases; ++n) {
        const Phase& phase = chances[n - 1];
        const Lanes here = row[n];
        if constexpr (kCountsAtEnd) end[n] += at_end * here;
        sums[n] += on_average * here;
        row[n] = (phase.stay + level.stay) * here + phase.arrived * before +
                 phase.swapped * above[n + 1] + level.charged * below[n];
        below[n] = before = here;
      }
    }
  }

  // The chances of coming into a state from each neighbour, and of a jump that leads nowhere.
  struct Phase {
    Lanes arrived, swapped, stay;
  };
  struct Level {
    Lanes charged, stay;
  };

  const Setup setup_;
  // From b = S on, all levels have the same swaps.
  Matrix<Phase> by_phase_{int(largest(setup_.bays)) + 1, phases};
  Vector<Level> by_level_ = Vector<Level>(levels);
  Matrix<Lanes> end_ = state;
  Vector<Lanes> below_ = Vector<Lanes>(phases + 1);
};

// The answer is (points, segments + 1, levels, phases): each segment's average, and then the end.
inline void day(Request& request) {
  const std::int64_t points = request.count(), levels = request.count(), phases = request.count();
  const std::int64_t segments = request.count(), size = levels * phases;
  const double *setups = request.take(6 * points), *durations = request.take(segments);
  const double *arrivals = request.take(points * segments), *starts = request.take(points * size);
  double* results = request.answer(points * (segments + 1) * size);
  request.pool.run((points + kLanes - 1) / kLanes, [&](std::int64_t tile) {
    const std::int64_t first = tile * kLanes, real = std::min<std::int64_t>(kLanes, points - first);
    const auto of = [&](const double* values, std::int64_t stride = 1) {
      return gather(
          [&](std::int64_t lane) { return values[(first + std::min(lane, real - 1)) * stride]; });
    };
    const auto column = [&](int k) { return of(setups + k * points); };
    Chain chain({column(0), column(1), column(2), column(3), column(4), column(5)});
    if (chain.levels > levels || chain.phases > phases) throw std::length_error("too few states");
    const auto put = [&](std::int64_t place, const Matrix<Lanes>& matrix) {
      for (int lane = 0; lane < real; ++lane) {
        double* out = results + ((first + lane) * (segments + 1) + place) * size;
        std::fill_n(out, size, 0.0);
        for (int b = 0; b < chain.levels; ++b) {
          for (int n = 0; n < chain.phases; ++n) out[b * phases + n] = matrix[b + 1][n + 1][lane];
        }
      }
    };
    for (int b = 0; b < chain.levels; ++b) {
      for (int n = 0; n < chain.phases; ++n)
        chain.state[b + 1][n + 1] = of(starts + b * phases + n, size);
    }
    for (std::int64_t k = 0; k < segments; ++k) {
      chain.segment(of(arrivals + k, segments), durations[k]);
      put(k, chain.average);
    }
    put(segments, chain.state);
  });
}

}  // namespace sweep::daily
