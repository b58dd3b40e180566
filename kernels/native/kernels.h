// Every kernel, under the name by which Python calls it.
#pragma once

#include <stdexcept>
#include <string_view>

#include "daily.h"
#include "simulation.h"
#include "walk.h"

namespace sweep {

inline void answer(std::string_view kernel, Request request) {
  if (kernel == "queue") return walk::queue(request);
  if (kernel == "finite") return walk::finite(request);
  if (kernel == "asymptotic") return walk::asymptotic(request);
  if (kernel == "finite_waits") return walk::steady_waits<seen::Finite>(request);
  if (kernel == "asymptotic_waits") return walk::steady_waits<seen::Asymptotic>(request);
  if (kernel == "given_waits") return walk::given_waits(request);
  if (kernel == "day") return daily::day(request);
  if (kernel == "simulation") return simulation::advance(request);
  throw std::invalid_argument("there is no such kernel");
}

}  // namespace sweep
