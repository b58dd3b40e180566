"""The JAX kernels again in C++, for CPUs: the same files, the same names and the same results.

`library` finds the compiled code and calls it through `jax.ffi`; `calls` words each request.
"""
