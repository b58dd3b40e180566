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

// The next of the buffers that `names` lists, with its row of `shapes`. It may be padded.
static sweep::cpu::Buffer describe(const ffi::AnyBuffer& buffer, std::string_view& names,
                                   const std::int64_t*& shapes) {
  const std::string_view name = names.substr(0, names.find(' '));
  names.remove_prefix(std::min(name.size() + 1, names.size()));
  sweep::cpu::Buffer described{
      std::string(name), buffer.element_type() == ffi::S64, {}, buffer.untyped_data()};
  std::size_t size = 1;
  for (std::int64_t& length : described.shape) size *= length = *shapes++;
  if (size > buffer.element_count() ||
      !(described.is_integer || buffer.element_type() == ffi::F64)) {
    throw std::length_error(described.name + " does not fit its buffer");
  }
  return described;
}

static ffi::Error handle(std::string_view kernel, std::string_view names,
                         ffi::BufferR2<ffi::S64> shapes, ffi::RemainingArgs inputs,
                         ffi::RemainingRets outputs) {
  if (shapes.element_count() != (inputs.size() + outputs.size()) * sweep::cpu::kRank) {
    return ffi::Error::InvalidArgument("each buffer needs a shape");
  }
  try {
    sweep::cpu::Call call;
    const std::int64_t* shape = shapes.typed_data();
    for (std::size_t k = 0; k < inputs.size(); ++k) {
      call.inputs.push_back(describe(*inputs.get<ffi::AnyBuffer>(k), names, shape));
    }
    for (std::size_t k = 0; k < outputs.size(); ++k) {
      const auto& output =
          call.outputs.emplace_back(describe(**outputs.get<ffi::AnyBuffer>(k), names, shape));
      prefer_huge_pages(output.data, call.output(output.name).size() * sizeof(double));
    }
    sweep::cpu::answer(kernel, call);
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
                                  .Attr<std::string_view>("names")
                                  .Arg<ffi::BufferR2<ffi::S64>>()
                                  .RemainingArgs()
                                  .RemainingRets());

SWEEP_EXPORT void sweep_cancel(std::int64_t ticket) { sweep::cpu::cancelled_ticket = ticket; }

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
