// Stands in for NVIDIA's driver, libcuda.so.1, in the tests.
//
// It takes real machine code, but launches the host's build of the kernel with that name, from the
// folder in STAND_IN_KERNELS. STAND_IN_FAULT names what goes wrong.
#include <dlfcn.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <string>

namespace {

enum Result { kSuccess, kInvalidValue, kNoContext = 201, kBadImage = 200, kFailed = 719 };

struct Call {
  const long long* sizes;
  const double *stations, *points;
  double* results;
};

int the_context;
thread_local int pushed = 0;

std::string setting(const char* name) { return std::getenv(name) ? std::getenv(name) : ""; }

}  // namespace

extern "C" {

int cuGetErrorName(int error, const char** name) {
  *name = error == kFailed     ? "CUDA_ERROR_LAUNCH_FAILED"
          : error == kBadImage ? "CUDA_ERROR_INVALID_IMAGE"
                               : nullptr;
  return *name ? kSuccess : kInvalidValue;
}

int cuDriverGetVersion(int* version) {
  return *version = std::atoi(setting("STAND_IN_DRIVER").c_str()), kSuccess;
}
int cuDeviceGetUuid(char* uuid, int ordinal) {
  std::strncpy(uuid, (setting("STAND_IN_CARD") + std::to_string(ordinal)).c_str(), 15);
  return kSuccess;
}

int cuStreamGetCtx(void*, void** context) { return *context = &the_context, kSuccess; }
int cuCtxPushCurrent_v2(void* context) {
  return context == &the_context ? (++pushed, kSuccess) : kNoContext;
}
int cuCtxPopCurrent_v2(void**) { return --pushed, kSuccess; }

int cuModuleLoadData(void** module, const void* image) {
  if (pushed != 1) return kNoContext;
  *module = &the_context;
  const bool is_elf = std::memcmp(image, "\177ELF", 4) == 0;
  return is_elf && setting("STAND_IN_FAULT") != "refuse" ? kSuccess : kBadImage;
}

int cuModuleGetFunction(void** function, void*, const char* name) {
  void* library = dlopen((setting("STAND_IN_KERNELS") + "/" + name + ".so").c_str(), RTLD_NOW);
  *function = library ? dlsym(library, "sweep_launch") : nullptr;
  return *function ? kSuccess : kInvalidValue;
}

int cuLaunchKernel(void* function, unsigned blocks, unsigned rows, unsigned layers, unsigned lanes,
                   unsigned lane_rows, unsigned lane_layers, unsigned, void*, void** parameters,
                   void**) {
  if (pushed != 1) return kNoContext;
  if (lanes != 32 || rows * layers * lane_rows * lane_layers != 1) return kInvalidValue;
  const std::string fault = setting("STAND_IN_FAULT");
  if (fault == "crash") _exit(70);
  if (fault == "hang") pause();
  if (fault == "fault") return kFailed;
  if (fault == "nothing") return kSuccess;

  const Call* call = static_cast<Call*>(parameters[0]);
  if (!reinterpret_cast<bool (*)(unsigned, const Call*)>(function)(blocks, call)) return kFailed;
  const bool is_wrong = fault == "wrong" || (fault == "subset" && !(call->sizes[2] & 1)) ||
                        (fault == "full" && call->sizes[0] > 100);
  for (long long k = 0; is_wrong && k < call->sizes[0] * call->sizes[1]; ++k) {
    call->results[k] *= 1 - 1e-7;
  }
  return kSuccess;
}

}  // extern "C"
