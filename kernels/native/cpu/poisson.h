// The weights of uniformisation. See kernels/poisson.py.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "lanes.h"

namespace sweep::cpu::poisson {

// A longer time is cut into pieces, because the first weight, e^−mean, would underflow.
constexpr double kLargestMean = 600;

inline double pieces(double mean) { return std::max(std::ceil(mean / kLargestMean), 1.0); }

// The chance of each number of jumps, as far as leaves out about `rest`. They add up to 1.
inline std::vector<double> weights(double mean, double rest = 1e-17) {
  std::vector<double> chances{std::exp(-mean)};
  double total = chances[0];
  for (double k = 1; k < mean + 2 || chances.back() * mean > rest * (k - mean); ++k) {
    total += chances.emplace_back(chances.back() * (mean / k));
  }
  for (double& chance : chances) chance /= total;
  return chances;
}

// The same for each lane's own mean.
inline std::vector<Lanes> weights(Lanes mean) {
  const double most = largest(mean);
  std::vector<Lanes> chances(std::size_t(most + 8.5 * std::sqrt(most) + 16));
  chances[0] = gather([&](int lane) { return std::exp(-mean[lane]); });
  for (std::size_t k = 1; k < chances.size(); ++k) chances[k] = chances[k - 1] * (mean / double(k));
  return chances;
}

}  // namespace sweep::cpu::poisson
