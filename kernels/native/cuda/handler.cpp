// Launches a kernel's machine code on XLA's stream. The ordinary C++ compiler builds this, and the
// driver is opened at first use, so nothing of CUDA is needed to install.
#include <dlfcn.h>

#include <map>
#include <mutex>
#include <stdexcept>
#include <string>
#include <vector>

#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace {

// Call one of the driver's functions. All of them give 0, or the number of an error.
template <class... Arguments>
int try_driver(const char* name, Arguments... arguments) {
  static void* const library = dlopen("libcuda.so.1", RTLD_NOW);
  void* const function = library ? dlsym(library, name) : nullptr;
  if (!function) throw std::runtime_error(std::string("libcuda.so.1 has no ") + name);
  return reinterpret_cast<int (*)(Arguments...)>(function)(arguments...);
}

template <class... Arguments>
void driver(const char* name, Arguments... arguments) {
  if (const int error = try_driver(name, arguments...)) {
    const char* text = nullptr;
    try_driver("cuGetErrorName", error, &text);
    throw std::runtime_error(std::string(name) + ": " + (text ? text : std::to_string(error)));
  }
}

// Makes the stream's context this thread's, for as long as it lasts.
struct Context {
  explicit Context(void* stream) {
    driver("cuStreamGetCtx", stream, &handle);
    driver("cuCtxPushCurrent_v2", handle);
  }
  ~Context() { try_driver("cuCtxPopCurrent_v2", &handle); }
  void* handle = nullptr;
};

using Image = ffi::Span<const std::uint8_t>;

// Machine code is loaded once for each context. Its `key` stands for all its bytes.
void* loaded(const Context& context, std::string_view key, std::string_view name, Image image) {
  static std::mutex mutex;
  static std::map<std::pair<void*, std::string>, void*> functions;
  const std::lock_guard lock(mutex);
  void*& function = functions[{context.handle, std::string(key)}];
  if (!function) {
    const std::vector<std::uint8_t> aligned(image.begin(), image.end());
    void* module = nullptr;
    driver("cuModuleLoadData", &module, aligned.data());
    driver("cuModuleGetFunction", &function, module, std::string(name).c_str());
  }
  return function;
}

// The buffers are those of `Call` in kernels.h. `blank` is the same memory as `results`.
ffi::Error launch(void* stream, std::string_view key, std::string_view name, Image image,
                  std::int64_t warps, ffi::AnyBuffer sizes, ffi::AnyBuffer stations,
                  ffi::AnyBuffer points, ffi::AnyBuffer /*blank*/,
                  ffi::Result<ffi::AnyBuffer> results) {
  try {
    const Context context(stream);
    void* call[] = {sizes.untyped_data(), stations.untyped_data(), points.untyped_data(),
                    results->untyped_data()};
    void *parameters[] = {call}, **no_more = nullptr;
    const unsigned blocks = warps, lanes = 32, one = 1, shared_bytes = 0;
    driver("cuLaunchKernel", loaded(context, key, name, image), blocks, one, one, lanes, one, one,
           shared_bytes, stream, parameters, no_more);
  } catch (const std::exception& error) {
    return ffi::Error::Internal(error.what());
  }
  return ffi::Error::Success();
}

template <class Binding>
auto with_arguments(Binding binding) {
  return std::move(binding)
      .template Attr<std::string_view>("key")
      .template Attr<std::string_view>("name")
      .template Attr<Image>("image")
      .template Attr<std::int64_t>("warps")
      .template Arg<ffi::AnyBuffer>()
      .template Arg<ffi::AnyBuffer>()
      .template Arg<ffi::AnyBuffer>()
      .template Arg<ffi::AnyBuffer>()
      .template Ret<ffi::AnyBuffer>();
}

}  // namespace

#define SWEEP_EXPORT extern "C" __attribute__((visibility("default")))

SWEEP_EXPORT XLA_FFI_Error* sweep_on_stream(XLA_FFI_CallFrame*);
XLA_FFI_DEFINE_HANDLER_SYMBOL(sweep_on_stream, launch,
                              with_arguments(ffi::Ffi::Bind().Ctx<ffi::PlatformStream<void*>>()));

// XLA has no streams on a CPU, where host/driver.cpp stands in for the driver.
SWEEP_EXPORT XLA_FFI_Error* sweep_without_stream(XLA_FFI_CallFrame*);
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    sweep_without_stream, [](auto... arguments) { return launch(nullptr, arguments...); },
    with_arguments(ffi::Ffi::Bind()));
