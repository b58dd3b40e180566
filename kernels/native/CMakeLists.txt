# One library for each instruction set. `-march=native` would break a wheel, and a cluster whose
# nodes differ, so kernels/native/library.py chooses among them at run time.
cmake_minimum_required(VERSION 3.18)
project(bscs_sweep LANGUAGES CXX)

option(SWEEP_WERROR "Treat warnings as errors" OFF)
find_package(Python REQUIRED COMPONENTS Interpreter)
find_package(Threads REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0])"
  OUTPUT_VARIABLE JAXLIB OUTPUT_STRIP_TRAILING_WHITESPACE)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import jaxlib.version as v; print(v.__version__)"
  OUTPUT_VARIABLE JAXLIB_VERSION OUTPUT_STRIP_TRAILING_WHITESPACE)

function(library name source)
  add_library(${name} MODULE ${source})
  set_target_properties(${name} PROPERTIES PREFIX "libsweep_" SUFFIX ".so" CXX_STANDARD 17
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_compile_options(${name} PRIVATE -Wall -Wextra $<$<BOOL:${SWEEP_WERROR}>:-Werror>)
  target_include_directories(${name} PRIVATE .)
  target_include_directories(${name} SYSTEM PRIVATE "${JAXLIB}/include")
  target_link_libraries(${name} PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
  if(CMAKE_SYSTEM_NAME STREQUAL Linux)
    # Keep each library's own copy of the standard templates, which are built for its instructions.
    target_link_options(${name} PRIVATE "LINKER:-Bsymbolic")
  endif()
  install(TARGETS ${name} DESTINATION kernels/native)
endfunction()

function(kernels name lanes)
  library(${name} cpu/library.cpp)
  target_compile_definitions(${name} PRIVATE SWEEP_LANES=${lanes} SWEEP_JAXLIB="${JAXLIB_VERSION}")
  # No -ffast-math: it would reorder sums and drop the checks for NaN.
  target_compile_options(${name} PRIVATE $<IF:$<CONFIG:Debug>,-O0,-O3> -ffp-contract=fast
    -fno-math-errno ${ARGN})
  # The vectors are written out by hand. GCC's own, and its calls of memcpy, only get in their way.
  target_compile_options(${name} PRIVATE -fno-tree-vectorize
    $<$<CXX_COMPILER_ID:GNU>:-fno-tree-loop-distribute-patterns>)
endfunction()

library(cuda cuda/handler.cpp)
kernels(portable 2)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  kernels(avx2 4 -mavx2 -mfma)
  kernels(avx512 8 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
endif()
