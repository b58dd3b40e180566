// The kernels: each station's lanes walk through its points. cuda/source.py writes their entries.
#pragma once

#include "block.h"
#include "solvers/asymptotic.h"
#include "solvers/finite.h"
#include "station.h"

namespace sweep::cuda {

// The device's arrays. `Fields` knows the order of a station's parameters, and of the metrics.
struct Call {
  unsigned stations() const { return sizes[0]; }
  unsigned steps() const { return sizes[1]; }
  bool wants(int metric) const { return sizes[2] >> metric & 1; }

  const long long* sizes;
  const double* parameters;  // (stations, parameters + 2): the last two are the window.
  const double* points;      // (stations, steps, 2): C, and B or the charger threshold.
  double* results;           // (wanted metrics, stations, steps)
};

// A solver keeps more between its points than registers hold. This puts it in the lane's own
// memory, behind an index that the compiler cannot know to be 0. Only its local variables, and the
// table of a climb, are then in registers.
template <class T>
class InMemory {
 public:
  template <class... Arguments>
  T& make(Arguments&&... arguments) {
    return *new (room_ + blockIdx.y * alignof(T)) T(arguments...);
  }

 private:
  alignas(T) unsigned char room_[sizeof(T) + alignof(T)];
};

// `solve(chargers, second)` for each point of this lane's station. NVRTC 13 would leave it a call.
template <class Tiles, class Fields, class Solver, class Solve, class... Options>
__forceinline__ void walk(const Call& call, Solve solve, Options... options) {
  struct State {
    State(const double* row, Options... options)
        : chain(Fields::station(row)), solver(block, chain, options...) {}
    Block<Tiles> block;
    const Chain<double> chain;
    Solver solver;
  };
  // A block is one warp. It may leave, but no single lane: surplus ones repeat the last station.
  const auto own = [](int of_lane) { return (blockIdx.x * kWarp + of_lane) / Tiles::kLanes; };
  if (own(0) >= call.stations()) return;
  // These are worked out at each use, since a climb has no register to spare for them.
  const auto station = [&] {
    return own(lane()) < call.stations() ? own(lane()) : call.stations() - 1;
  };
  const auto row = [&] { return call.parameters + station() * (Fields::kParameters + 2); };

  InMemory<State> memory;
  State& state = memory.make(row(), options...);
  for (unsigned step = 0; in_any_lane(step < call.steps()); ++step) {
    const double* point = call.points + 2 * (station() * call.steps() + step);
    const auto found =
        Fields::results(solve(state.solver, point[0], point[1], row() + Fields::kParameters));
    // All lanes of a station have the results, and write them, so that none takes a branch alone.
    double* result = call.results + station() * call.steps() + step;
    UNROLLED (k, Fields::kMetrics) {
      if (!call.wants(k)) continue;
      *result = found[k];
      result += call.stations() * call.steps();
    }
  }
}

template <class Tiles, class Fields>
__forceinline__ void finite(const Call& call) {
  walk<Tiles, Fields, Finite<Block<Tiles>, Chain<double>, true>>(
      call, [](auto& solver, double chargers, double batteries, const double* window) {
        return solver.solve(chargers, batteries, {window[0], window[1]});
      });
}

template <class Tiles, class Fields>
__forceinline__ void asymptotic(const Call& call) {
  const auto solve = [](auto& solver, double chargers, double threshold, const double*) {
    return solver.solve(chargers, threshold);
  };
  walk<Tiles, Fields, Asymptotic<Block<Tiles>, Chain<double>>>(call, solve, 0LL, true);
}

}  // namespace sweep::cuda
