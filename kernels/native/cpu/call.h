// What a call from Python brings, and where its answer goes: typed arrays, each under its name.
//
// kernels/native/boundary.py is the other side.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "lanes.h"
#include "pool.h"

namespace sweep::cpu {

// Every array has this many dimensions; those that it does not need come last, with length 1.
constexpr int kRank = 4;
using Shape = std::array<std::int64_t, kRank>;

// A dimension of length 1 serves every index, as in NumPy.
template <class T>
struct Array {
  Array() = default;
  Array(T* first, Shape lengths) : data(first), shape(lengths) {
    for (std::int64_t k = kRank - 1, stride = 1; k >= 0; stride *= shape[k--]) {
      strides[k] = shape[k] == 1 ? 0 : stride;
    }
  }
  T& operator()(std::int64_t i = 0, std::int64_t j = 0, std::int64_t k = 0,
                std::int64_t l = 0) const {
    return data[i * strides[0] + j * strides[1] + k * strides[2] + l * strides[3]];
  }
  std::int64_t size() const { return shape[0] * shape[1] * shape[2] * shape[3]; }

  T* data = nullptr;
  Shape shape{}, strides{};
};

struct Buffer {
  std::string name;
  bool is_integer;  // int64, or else float64.
  Shape shape;
  void* data;
};

struct Call {
  template <class T = double>
  Array<const T> input(std::string_view name) const {
    return typed<const T>(inputs, name);
  }
  Array<double> output(std::string_view name) const { return typed<double>(outputs, name); }
  std::int64_t count(std::string_view name) const { return input<std::int64_t>(name)(); }

  bool has(std::string_view name) const { return find(inputs, name); }
  bool wants(std::string_view name) const { return find(outputs, name); }
  Pool pool() const { return {count("ticket"), int(count("threads"))}; }

  std::vector<Buffer> inputs, outputs;

 private:
  static const Buffer* find(const std::vector<Buffer>& buffers, std::string_view name) {
    for (const Buffer& buffer : buffers) {
      if (buffer.name == name) return &buffer;
    }
    return nullptr;
  }

  template <class T>
  static Array<T> typed(const std::vector<Buffer>& buffers, std::string_view name) {
    const Buffer* found = find(buffers, name);
    if (!found || found->is_integer != std::is_integral_v<T>) {
      throw std::invalid_argument(std::string(name) + " is missing, or has the wrong type");
    }
    return {static_cast<T*>(found->data), found->shape};
  }
};

}  // namespace sweep::cpu
