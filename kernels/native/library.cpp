// The library's face to JAX: one handler for `jax.ffi`, and plain functions for `ctypes`.
#include <sys/mman.h>

#include <new>

#include "kernels.h"
#include "xla/ffi/api/ffi.h"

#define SWEEP_EXPORT extern "C" __attribute__((visibility("default")))

namespace ffi = xla::ffi;

// A large answer is fresh memory, and faulting that in 4 kB at a time takes a tenth of a solve.
static void prefer_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kPage = 2 << 20;
  const auto address = reinterpret_cast<std::uintptr_t>(start);
  const std::uintptr_t first = (address + kPage - 1) / kPage, last = (address + bytes) / kPage;
  if (last > first) {
    madvise(reinterpret_cast<void*>(first * kPage), (last - first) * kPage, MADV_HUGEPAGE);
  }
#endif
}

static ffi::Error handle(std::string_view kernel, ffi::BufferR1<ffi::F64> input,
                         ffi::ResultBufferR1<ffi::F64> output) {
  prefer_huge_pages(output->typed_data(), output->size_bytes());
  try {
    sweep::answer(kernel, {input.typed_data(), std::int64_t(input.element_count()),
                           output->typed_data(), std::int64_t(output->element_count())});
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "out of memory"};
  } catch (const std::exception& error) {
    return ffi::Error::Internal(error.what());
  }
  return ffi::Error::Success();
}

SWEEP_EXPORT XLA_FFI_Error* sweep_handler(XLA_FFI_CallFrame*);
XLA_FFI_DEFINE_HANDLER_SYMBOL(sweep_handler, handle,
                              ffi::Ffi::Bind()
                                  .Attr<std::string_view>("kernel")
                                  .Arg<ffi::BufferR1<ffi::F64>>()
                                  .Ret<ffi::BufferR1<ffi::F64>>());

SWEEP_EXPORT void sweep_cancel(std::int64_t ticket) { sweep::cancelled_ticket = ticket; }

SWEEP_EXPORT const char* sweep_jaxlib() { return SWEEP_JAXLIB; }

// The widest build that this processor can run, in lanes. Only the portable build is asked.
SWEEP_EXPORT int sweep_widest() {
#ifdef __x86_64__
  __builtin_cpu_init();
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
  if (avx2) return avx512 ? 8 : 4;
#endif
  return 2;
}
