// One kernel built for the host, from the entry that source.py writes into entry.h.
//
// As a library, driver.cpp launches it. As a program, it reads a call and writes its results, with
// each array in memory of exactly its size, so that a sanitizer sees any step beyond one.
#include <cstdio>
#include <vector>

#include "lanes.h"
// The kernel needs the warp first.
#include "entry.h"

extern "C" bool sweep_launch(unsigned warps, const sweep::cuda::Call* call) {
  static sweep::cuda::Call current;
  current = *call;
  for (blockIdx.x = 0; blockIdx.x < warps; ++blockIdx.x) {
    if (!sweep::host::warp.run([] { SWEEP_KERNEL(current); })) return false;
  }
  return true;
}

template <class T>
static std::vector<T> read_array(std::size_t count) {
  std::vector<T> values(count);
  if (std::fread(values.data(), sizeof(T), count, stdin) != count) std::abort();
  return values;
}

int main(int, char** arguments) {
  const auto sizes = read_array<long long>(3);
  const auto stations = read_array<double>(sizes[0] * (Fields::kParameters + 2));
  const auto points = read_array<double>(sizes[0] * sizes[1] * 2);
  std::vector<double> results(__builtin_popcountll(sizes[2]) * sizes[0] * sizes[1], NAN);
  const sweep::cuda::Call call{sizes.data(), stations.data(), points.data(), results.data()};
  if (!sweep_launch(std::atoi(arguments[1]), &call)) {
    std::fputs("the lanes of a warp went different ways\n", stderr);
    return 1;
  }
  std::fwrite(results.data(), sizeof(double), results.size(), stdout);
}
