// The number types that every kernel is written in.
//
// `Lanes` is a vector register that holds one double for each of several stations, so the kernels
// read like code for one station. `Dual` adds derivatives. SWEEP_LANES, the register's width, is
// all that differs between the builds for AVX-512, for AVX2 and for any processor.
#pragma once

#include <cstdint>
#include <limits>

#ifdef __AVX__
#include <immintrin.h>
#endif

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
inline Lanes clip(Lanes x, double low, Lanes high) { return min(max(x, all_lanes(low)), high); }
inline Lanes abs(Lanes x) { return x < 0 ? -x : x; }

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
inline bool all(Mask mask) { return !any(~mask); }

inline double largest(Lanes x) {
  double most = x[0];
  for (int lane = 1; lane < kLanes; ++lane) most = x[lane] > most ? x[lane] : most;
  return most;
}

// A value with its derivatives by ln ν and by ln μ: forward-mode differentiation.
struct Dual {
  Lanes value, by_swap, by_charge;

  Dual() = default;
  Dual(Lanes constant) : value(constant), by_swap{}, by_charge{} {}
  Dual(Lanes x, Lanes swap, Lanes charge) : value(x), by_swap(swap), by_charge(charge) {}
};

inline Lanes value(Lanes x) { return x; }
inline Lanes value(const Dual& x) { return x.value; }

inline Dual operator+(const Dual& a, const Dual& b) {
  return {a.value + b.value, a.by_swap + b.by_swap, a.by_charge + b.by_charge};
}
inline Dual operator-(const Dual& a, const Dual& b) {
  return {a.value - b.value, a.by_swap - b.by_swap, a.by_charge - b.by_charge};
}
inline Dual operator*(const Dual& a, Lanes b) {
  return {a.value * b, a.by_swap * b, a.by_charge * b};
}
inline Dual operator*(const Dual& a, const Dual& b) {
  return {a.value * b.value, a.by_swap * b.value + a.value * b.by_swap,
          a.by_charge * b.value + a.value * b.by_charge};
}
inline Dual& operator+=(Dual& a, const Dual& b) { return a = a + b; }

inline Lanes reciprocal(Lanes x) { return 1 / x; }
inline Dual reciprocal(const Dual& x) {
  const Lanes inverse = 1 / x.value;
  return {inverse, -(x.by_swap * inverse) * inverse, -(x.by_charge * inverse) * inverse};
}
inline Dual operator/(const Dual& a, const Dual& b) {
  const Lanes ratio = a.value / b.value;
  return {ratio, (a.by_swap - ratio * b.by_swap) / b.value,
          (a.by_charge - ratio * b.by_charge) / b.value};
}
inline Dual where(Mask mask, const Dual& yes, const Dual& no) {
  return {where(mask, yes.value, no.value), where(mask, yes.by_swap, no.by_swap),
          where(mask, yes.by_charge, no.by_charge)};
}

// sum += a·b, in an order that the compiler turns into fused multiply-adds alone.
inline void add_product(Lanes& sum, Lanes a, Lanes b) { sum += a * b; }
inline void add_product(Dual& sum, const Dual& a, const Dual& b) {
  sum.value += a.value * b.value;
  sum.by_swap += a.by_swap * b.value;
  sum.by_swap += a.value * b.by_swap;
  sum.by_charge += a.by_charge * b.value;
  sum.by_charge += a.value * b.by_charge;
}

}  // namespace sweep
