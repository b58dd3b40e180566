"""Every kernel is plain float64 array code for a GPU too. Lowering needs no device."""

import re

import jax
import pytest

from benchmarks.kernel_calls import KERNELS, call


@pytest.mark.parametrize(
    ("name", "size"), [*((name, 5) for name in KERNELS), ("finite", 28), ("asymptotic", 28)]
)
def test_lowers_for_cuda(name, size):
    with jax.enable_x64(True):
        function, arguments = call(name, size, 256)
        text = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
    text = re.sub(r"(?m)^#loc.*$", "", text)
    assert "f64" in text
    assert not re.search(r"[<x]b?f(16|32)>", text)
    # Host callbacks, LAPACK and cuSOLVER would each be a custom call.
    assert "custom_call" not in text
    assert not re.search("triangular_solve|cholesky|infeed|outfeed", text)
