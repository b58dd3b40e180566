// Share tiles out among threads, and stop them when the user presses Ctrl-C.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace sweep::cpu {

// Each call has a ticket. Python cancels one by putting it here.
inline std::atomic<std::int64_t> cancelled_ticket{-1};
inline thread_local std::int64_t own_ticket = 0;

// Every loop that can run for long asks this. Nobody reads the results of a cancelled call.
inline bool is_cancelled() {
  return cancelled_ticket.load(std::memory_order_relaxed) == own_ticket;
}

// Within its scope, numbers below 1e-308 are zero, as in XLA. They would be many times slower.
class FlushDenormals {
#ifdef __SSE2__
  static constexpr unsigned kFlushResults = 0x8000, kFlushOperands = 0x0040;
  const unsigned before_ = _mm_getcsr();

 public:
  FlushDenormals() { _mm_setcsr(before_ | kFlushResults | kFlushOperands); }
  ~FlushDenormals() { _mm_setcsr(before_); }
#endif
};

struct Pool {
  std::int64_t ticket;
  int threads;

  // Call `task(k)` for each k below `count`. The first exception ends them all.
  template <class Task>
  void run(std::int64_t count, Task task) const {
    std::atomic<std::int64_t> next{0};
    std::exception_ptr failure;
    std::once_flag first_failure;
    const auto work = [&] {
      [[maybe_unused]] const FlushDenormals flushing;
      own_ticket = ticket;
      try {
        for (std::int64_t k; (k = next++) < count && !is_cancelled();) task(k);
      } catch (...) {
        next = count;
        std::call_once(first_failure, [&] { failure = std::current_exception(); });
      }
    };
    std::vector<std::thread> helpers;
    helpers.reserve(threads);
    try {
      for (int k = 1; k < std::min<std::int64_t>(threads, count); ++k) helpers.emplace_back(work);
    } catch (const std::system_error&) {
      // The system allows no more threads, so fewer do the work.
    }
    work();
    for (std::thread& helper : helpers) helper.join();
    if (failure) std::rethrow_exception(failure);
  }
};

}  // namespace sweep::cpu
