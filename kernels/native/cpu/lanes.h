// The CPU's `Real`: a vector register that holds one double for each of several stations, so the
// kernels read like code for one station.
//
// SWEEP_LANES, the register's width, is all that differs between the builds for AVX-512, for AVX2
// and for any processor.
#pragma once

#include <cstdint>
#include <limits>

#ifdef __AVX__
#include <immintrin.h>
#endif

// A loop over `index` below a constant. Unless the compiler is told to unroll it early, it keeps
// the values that the loop works on in memory.
#define UNROLLED(index, count) \
  _Pragma("GCC unroll 16") for (int index = 0; index < (count); ++index)

namespace sweep {

constexpr int kLanes = SWEEP_LANES;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();

using Lanes = double __attribute__((vector_size(8 * kLanes)));
// What comparing two `Lanes` gives: all bits set where it is true.
using Mask = decltype(Lanes{} < Lanes{});

inline Lanes all_lanes(double value) { return value - Lanes{}; }
inline Lanes where(Mask mask, Lanes yes, Lanes no) { return mask ? yes : no; }
inline Lanes one_if(Mask mask) { return where(mask, all_lanes(1), Lanes{}); }
// Like the processor's own instructions, these give `b` if either is NaN.
inline Lanes min(Lanes a, Lanes b) { return a < b ? a : b; }
inline Lanes max(Lanes a, Lanes b) { return a > b ? a : b; }
inline Lanes abs(Lanes x) { return Lanes(Mask(x) & std::numeric_limits<std::int64_t>::max()); }
// The larger of two doubts, or NaN if either is.
inline Lanes worse(Lanes a, Lanes b) { return a == a ? max(a, b) : a; }

inline bool any(Mask mask) {
#if SWEEP_LANES == 8 && defined(__AVX512F__)
  return _mm512_test_epi64_mask(__m512i(mask), __m512i(mask));
#elif SWEEP_LANES == 4 && defined(__AVX__)
  return _mm256_movemask_pd(__m256d(mask));
#else
  std::int64_t bits = 0;
  for (int lane = 0; lane < kLanes; ++lane) bits |= mask[lane];
  return bits != 0;
#endif
}

// Keeps `x` in a register. GCC would rather load it again for every instruction that uses it.
inline Lanes loaded_once(Lanes x) {
#ifdef __AVX__
  asm("" : "+v"(x));
#endif
  return x;
}

inline double largest(Lanes x) {
  double most = x[0];
  for (int lane = 1; lane < kLanes; ++lane) most = x[lane] > most ? x[lane] : most;
  return most;
}

// A number in each lane, from `entry(lane)`.
template <class Entry>
inline __attribute__((always_inline)) Lanes gather(Entry entry) {
  Lanes result{};
  UNROLLED (lane, kLanes) result[lane] = entry(lane);
  return result;
}

inline Lanes whole_part(Lanes x) {
  return gather([&](int lane) { return double(std::int64_t(x[lane])); });
}

}  // namespace sweep
