// What a call brings, and where its answer goes: two flat arrays of doubles.
//
// Flat arrays can be padded to a few lengths, so that JAX prepares few programs however the sizes
// vary. kernels/native/calls.py writes each request in the order in which it is read here.
#pragma once

#include <cstdint>
#include <stdexcept>

#include "number.h"
#include "pool.h"

namespace sweep {

class Request {
 public:
  Request(const double* input, std::int64_t input_size, double* output, std::int64_t output_size)
      : input_(input), input_left_(input_size), output_(output), output_left_(output_size) {
    pool.ticket = count();
    pool.threads = int(count());
  }

  // The next `size` numbers of the request.
  const double* take(std::int64_t size) { return advance(input_, input_left_, size); }
  std::int64_t count() { return std::int64_t(*take(1)); }
  // Room for the next `size` numbers of the answer.
  double* answer(std::int64_t size) { return advance(output_, output_left_, size); }

  Pool pool;

 private:
  template <class Number>
  static Number* advance(Number*& next, std::int64_t& left, std::int64_t size) {
    if (size < 0 || size > left) throw std::length_error("a request does not fit its arrays");
    left -= size;
    next += size;
    return next - size;
  }

  const double* input_;
  std::int64_t input_left_;
  double* output_;
  std::int64_t output_left_;
};

// A number in each lane, from `entry(lane)`.
template <class Entry>
Lanes gather(Entry entry) {
  Lanes result{};
  for (int lane = 0; lane < kLanes; ++lane) result[lane] = entry(lane);
  return result;
}

}  // namespace sweep
