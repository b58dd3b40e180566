// Every kernel, under the name by which Python calls it.
#pragma once

#include "daily.h"
#include "metrics.h"
#include "queue.h"
#include "simulation.h"
#include "variant.h"
#include "waits.h"

namespace sweep::cpu {

inline void answer(std::string_view kernel, const Call& call) {
  if (kernel == "queue") return queue::answer(call);
  if (kernel == "finite") return metrics::finite(call);
  if (kernel == "asymptotic") return metrics::asymptotic(call);
  if (kernel == "spectral") return metrics::spectral(call);
  if (kernel == "strides") return metrics::strides(call);
  if (kernel == "finite_waits") return waits::finite(call);
  if (kernel == "asymptotic_waits") return waits::asymptotic(call);
  if (kernel == "given_waits") return waits::given(call);
  if (kernel == "days") return daily::repeat(call);
  if (kernel == "simulation") return simulation::advance(call);
  if (kernel == "variant") return variant::answer(call);
  throw std::invalid_argument("there is no such kernel");
}

}  // namespace sweep::cpu
