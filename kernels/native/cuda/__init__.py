"""Fused kernels for NVIDIA GPUs: the solvers of `solvers/`, over the registers of a warp."""
