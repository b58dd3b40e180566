// The weights of uniformisation. See kernels/poisson.py.
#pragma once

#include <cmath>

#include "linalg.h"

namespace sweep::poisson {

// A longer time is cut into pieces, because the first weight, e^−mean, would underflow.
constexpr double kLargestMean = 600;

inline double pieces(Lanes mean) { return std::max(std::ceil(largest(mean) / kLargestMean), 1.0); }

// The chance of each number of jumps, as far as leaves out less than 1e-17 in every lane.
inline Vector<Lanes> weights(Lanes mean) {
  const double most = largest(mean);
  Vector<Lanes> chances(std::size_t(most + 8.5 * std::sqrt(most) + 16));
  for (int lane = 0; lane < kLanes; ++lane) chances[0][lane] = std::exp(-mean[lane]);
  for (std::size_t k = 1; k < chances.size(); ++k) chances[k] = chances[k - 1] * (mean / double(k));
  return chances;
}

}  // namespace sweep::poisson
