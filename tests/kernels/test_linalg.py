import jax
import numpy as np
import pytest

from kernels import linalg
from tests.support import assert_close


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def rates(size, lanes=3):
    return np.random.default_rng(size).uniform(size=(size, size, lanes)) ** 4


@pytest.mark.parametrize("size", [5, 28])
def test_sojourn_inverts_the_generator(size):
    between, exits = rates(size), rates(size)[0]
    found = np.asarray(linalg.sojourn(between, exits))
    for lane in range(3):
        matrix = np.diag(between[..., lane].sum(1) + exits[:, lane]) - between[..., lane]
        assert_close(found[..., lane], np.linalg.inv(matrix), 1e-11)


@pytest.mark.parametrize("size", [5, 28])
def test_sojourn_keeps_its_digits_when_nearly_singular(size):
    # With one exit rate everywhere, each row's time in all phases is its reciprocal.
    found = linalg.sojourn(rates(size), np.full((size, 3), 1e-40))
    assert_close(found.sum(1), 1e40, 1e-13)


def test_stationary_spans_more_than_float64():
    birth_death = (1e60 * np.eye(13, k=1) + np.eye(13, k=-1))[..., None]
    assert_close(
        linalg.stationary(jax.numpy.asarray(birth_death))[:, 0],
        1e-60 ** np.arange(12, -1, -1.0),
        1e-13,
    )


@pytest.mark.parametrize("size", [2, 5, 13, 21])
def test_the_code_for_gpus_gives_the_same_inverse(size, monkeypatch):
    table = np.concatenate([rates(size), 1e-30 * rates(size)[:, :1]], axis=1)
    expected = linalg.invert_by_pivots(jax.numpy.asarray(table))
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *xs, cpu, default: default(*xs))
    with jax.disable_jit():  # A cached trace would hold the branch for CPUs.
        found = linalg.sojourn(*map(jax.numpy.asarray, (table[:, :-1], table[:, -1])))
    assert_close(found, expected[:, :-1], 1e-13)
