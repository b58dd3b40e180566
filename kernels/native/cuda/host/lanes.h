// A warp on the host, for the tests: each lane is a fibre, and they meet at every shuffle and vote.
//
// This supplies what warp.h takes from CUDA. It is stricter than a GPU: lanes that do not all
// arrive at the same kind of meeting are an error.
#pragma once

#include <math.h>
#include <ucontext.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>

#define __global__
#define __forceinline__ inline
#define __launch_bounds__(lanes)

inline struct {
  unsigned x = 0, y = 0;
} threadIdx, blockIdx;

namespace sweep::host {

class Warp {
 public:
  enum Meeting { kShuffle, kButterfly, kVote, kEnd };
  static constexpr int kLanes = 32;

  // Run `work` in every lane. Return whether they kept together.
  bool run(void (*work)()) {
    work_ = work, diverged_ = false;
    for (int lane = 0; lane < kLanes; ++lane) started_[lane] = false, turns_[lane] = 0;
    pass(kCaller, 0);
    return !diverged_;
  }

  // Give `x`, wait for the other lanes, and return what all have given.
  const double* meet(Meeting kind, double x) {
    const int lane = threadIdx.x;
    // The first lane is a meeting ahead while the others still read, so two are kept.
    double* given = given_[turns_[lane]++ % 2];
    given[lane] = x;
    if (lane == 0) kind_ = kind;
    diverged_ = kind != kind_;
    const bool is_over = diverged_ || (kind == kEnd && lane == kLanes - 1);
    pass(lane, is_over ? kCaller : (lane + 1) % kLanes);
    return given;
  }

 private:
  static constexpr int kCaller = kLanes, kStackBytes = 256 << 10;

  // `swapcontext` makes a system call, so it would take a hundred times as long.
  __attribute__((noinline, no_sanitize_address)) void pass(int from, int to) {
    if (!__builtin_setjmp(places_[from])) resume(to);
  }

  __attribute__((noinline, no_sanitize_address)) void resume(int lane) {
    threadIdx.x = lane;
    if (lane == kCaller || started_[lane]) __builtin_longjmp(places_[lane], 1);
    started_[lane] = true;
    std::free(stacks_[lane]);  // A fresh stack has none of the sanitizer's marks.
    getcontext(&fibre_);
    fibre_.uc_stack = {stacks_[lane] = std::malloc(kStackBytes), 0, kStackBytes};
    makecontext(&fibre_, begin, 0);
    setcontext(&fibre_);
  }

  static void begin();

  void (*work_)() = nullptr;
  void *places_[kLanes + 1][5], *stacks_[kLanes] = {};
  bool started_[kLanes], diverged_ = false;
  unsigned turns_[kLanes];
  double given_[2][kLanes];
  Meeting kind_ = kEnd;
  ucontext_t fibre_;
};

inline Warp warp;

inline void Warp::begin() {
  warp.work_();
  warp.meet(kEnd, 0);
}

}  // namespace sweep::host

// On a GPU, a lane that takes part without being in the mask gets an undefined result.
inline void __require_every_lane(unsigned mask) {
  if (mask != 0xffffffff) std::fputs("A mask leaves lanes out.\n", stderr), std::abort();
}

inline double __shfl_sync(unsigned mask, double x, int lane) {
  __require_every_lane(mask);
  if (lane < 0 || lane >= sweep::host::Warp::kLanes) std::abort();
  return sweep::host::warp.meet(sweep::host::Warp::kShuffle, x)[lane];
}

inline double __shfl_xor_sync(unsigned mask, double x, int bits) {
  __require_every_lane(mask);
  const int lane = threadIdx.x ^ bits;
  return sweep::host::warp.meet(sweep::host::Warp::kButterfly, x)[lane];
}

inline bool __any_sync(unsigned mask, bool holds) {
  __require_every_lane(mask);
  const double* votes = sweep::host::warp.meet(sweep::host::Warp::kVote, holds);
  for (int lane = 0; lane < sweep::host::Warp::kLanes; ++lane) {
    if (votes[lane] != 0) return true;
  }
  return false;
}

inline double __dadd_rn(double a, double b) { return a + b; }

// The one instruction that is known here. As on a GPU, it reads and writes only the upper half of
// a double.
inline double __instruction(const char* name, double x) {
  if (std::strcmp(name, "rcp.approx.ftz.f64") != 0) {
    std::fprintf(stderr, "The host does not know the instruction %s.\n", name);
    std::abort();
  }
  const auto upper_half = [](double whole) {
    return __builtin_bit_cast(double, __builtin_bit_cast(std::uint64_t, whole) >> 32 << 32);
  };
  return upper_half(1 / upper_half(x));
}
