from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.inputs import axes


@pytest.mark.parametrize(
    ("spec", "kind", "values", "unit"),
    [
        ([3, "1", 2.0, 3], "count", [1, 2, 3], None),
        (range(9, 0, -4), "count", [1, 5, 9], None),
        ({"start": 2, "stop": 4}, "count", [2, 3, 4], None),
        ({"start": 1, "stop": 6, "step": 2}, "count", [1, 3, 5], None),
        ({"start": 1, "stop": 3, "num": 9, "scale": "log"}, "count", [1, 2, 3], None),
        (["1 h", "90 min"], "time", [1, 1.5], "h"),
        ({"start": "30 min", "stop": "1 h", "step": "900 s"}, "time", [30, 45, 60], "min"),
        ({"values": [2, "1/min"], "unit": "1/h"}, "rate", [2, 60], "h"),
        ({"start": 1e-3, "stop": 1, "num": 4, "scale": "log"}, "rate", [1e-3, 0.01, 0.1, 1], None),
        ({"start": 0, "stop": 1, "step": 1 / 3}, "rate", [0, 1 / 3, 2 / 3, 1], None),
    ],
)
def test_reads(spec, kind, values, unit):
    axis = axes.parse(spec, kind)
    assert (axis.values.tolist(), axis.unit) == (values, unit)


@settings(max_examples=200)
@given(st.integers(0, 9999), st.integers(1, 999), st.integers(2, 60), st.integers(-6, 2))
def test_generated_values_are_the_decimals_that_a_person_types(first, stride, size, power):
    typed = [float(Decimal(first + k * stride).scaleb(power)) for k in range(size)]
    for more in {"num": size}, {"step": float(Decimal(stride).scaleb(power))}:
        axis = axes.parse({"start": typed[0], "stop": typed[-1]} | more, "rate")
        assert axis.values.tolist() == typed


@settings(max_examples=200)
@given(
    st.floats(1e-30, 1e30),
    st.floats(1, 1e9),
    st.integers(2, 99),
    st.sampled_from(["log", "linear"]),
)
def test_axes_ascend_from_start_to_stop(start, ratio, size, scale):
    spec = {"start": start, "stop": start * ratio, "num": size, "scale": scale}
    values = axes.parse(spec, "time").values
    assert (values[0], values[-1]) == (start, start * ratio)
    assert (np.diff(values) > 0).all()
    assert len(values) == size or ratio < 1 + 1e-8
