// The GPU's `Real`, a plain double, and what the 32 lanes of a warp do together.
//
// This is all that the kernels need of CUDA. NVRTC has no standard library. The tests build the
// same source for the host, where host/lanes.h supplies the names that begin with two underscores.
#pragma once

// A loop over `index` below a constant. An array stays in registers only if its loops are unrolled.
#define UNROLLED(index, count) _Pragma("unroll") for (int index = 0; index < (count); ++index)

// One instruction of PTX. On the host, lanes.h carries it out by its name.
#ifdef __CUDA_ARCH__
#define INSTRUCTION(name, result, operand) asm(name " %0, %1;" : "=d"(result) : "d"(operand))
#else
#define INSTRUCTION(name, result, operand) (result = __instruction(name, operand))
#endif

namespace sweep {

constexpr int kWarp = 32;
constexpr unsigned kAllLanes = 0xffffffff;
constexpr double kInfinity = __builtin_bit_cast(double, 0x7ff0000000000000LL);
constexpr double kNan = __builtin_bit_cast(double, 0x7ff8000000000000LL);

inline double where(bool mask, double yes, double no) { return mask ? yes : no; }
// As on the CPU, these give `b` if either is NaN.
inline double min(double a, double b) { return a < b ? a : b; }
inline double max(double a, double b) { return a > b ? a : b; }
inline double abs(double x) { return fabs(x); }
inline double whole_part(double x) { return trunc(x); }

inline int lane() { return threadIdx.x; }

// Every lane of the warp must call the functions below together.

inline bool in_any_lane(bool holds) { return __any_sync(kAllLanes, holds); }
inline double from_lane(int source, double x) { return __shfl_sync(kAllLanes, x, source); }

// `join` the x of the `Count` lanes that lie `Stride` apart. All of them get the very same bits.
template <int Count, int Stride, class Join>
double over_lanes(double x, Join join) {
  UNROLLED (bit, 5) {
    if (1 << bit < Count) x = join(x, __shfl_xor_sync(kAllLanes, x, Stride << bit));
  }
  return x;
}

struct Sum {
  // A plain + could be fused with a product that only one of the two lanes has made.
  double operator()(double a, double b) const { return __dadd_rn(a, b); }
};
struct Largest {
  double operator()(double a, double b) const { return fmax(a, b); }
};

// 1/x for a normal number, to rounding. A division would branch for the others.
inline double fast_reciprocal(double x) {
  double guess;
  INSTRUCTION("rcp.approx.ftz.f64", guess, x);
  // The guess has 20 bits, and this triples them.
  const double error = fma(-x, guess, 1.0);
  return fma(fma(error, error, error), guess, guess);
}

// Makes the compiler read from memory again what it could have kept in a register. It would
// otherwise move dozens of values out of a climb's loop, and run out of registers.
inline void forget_memory() { asm volatile("" ::: "memory"); }

}  // namespace sweep
