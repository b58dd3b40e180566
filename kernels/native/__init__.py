"""The JAX kernels once more in C++, with the same names and the same results.

`library` finds the compiled code, and `boundary` calls it through `jax.ffi`. `walks` shares the
stations of a call out among the lanes of a vector register. The solvers in `solvers/` serve both
the CPU's code in `cpu/` and the GPU's in `cuda/`.
"""
