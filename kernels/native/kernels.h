// Every kernel, under the name by which Python calls it.
#pragma once

#include <stdexcept>
#include <string_view>

#include "simulation.h"
#include "walk.h"

namespace sweep {

inline void answer(std::string_view kernel, Request request) {
  if (kernel == "queue") return walk::queue(request);
  if (kernel == "finite") return walk::finite(request);
  if (kernel == "asymptotic") return walk::asymptotic(request);
  if (kernel == "simulation") return simulation::advance(request);
  throw std::invalid_argument("there is no such kernel");
}

}  // namespace sweep
