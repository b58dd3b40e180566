from datetime import timedelta
from fractions import Fraction

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import InputError
from sweep.core import units


@pytest.mark.parametrize(
    ("written", "kind", "value", "unit"),
    [
        ("120/h", "rate", 120, "h"),
        (" 120 Per  Hour ", "rate", 120, "h"),
        ("1/30/s", "rate", Fraction(1, 30), "s"),
        ("2 min⁻¹", "rate", 2, "min"),
        ("480 swaps/day", "rate", 480, "d"),
        ("1/30", "rate", Fraction(1, 30), None),
        ("90\u00a0s", "time", 90, "s"),
        ("1.5 h", "time", 1.5, "h"),
        ("4 min 40 s", "time", 280, "s"),
        (timedelta(minutes=2), "time", 120, "s"),
        (pint.Quantity(3, "1/hour"), "rate", 3, "h"),
        (0.1, "rate", Fraction(1, 10), None),
        ("12.0", "count", 12, None),
    ],
)
def test_reads(written, kind, value, unit):
    assert units.quantity(written, kind) == (value, unit)


@pytest.mark.parametrize(
    ("written", "kind"),
    [
        *((text, "rate") for text in ("90 s", "1,200/h", "1/0", "nan", "2**3", "1e999", "", "10²")),
        *((text, "time") for text in ("120/h", "4 m", "40 s 4 min", "1 h -5 min", "1½ h", "4:40")),
        *((item, "count") for item in (True, None, "3 s", np.inf, "__import__('os')", 1j)),
    ],
)
def test_refuses(written, kind):
    with pytest.raises(InputError):
        units.quantity(written, kind)


@settings(max_examples=200)
@given(
    st.floats(1e-200, 1e200),
    st.sampled_from(list(units.SECONDS)),
    st.sampled_from(["rate", "time"]),
)
def test_what_is_written_reads_back_and_agrees_with_pint(number, unit, kind):
    read = units.quantity(units.join(number, unit, kind), kind)
    assert (float(read.value), read.unit) == (number, unit)
    theirs = pint.Quantity(number, units.spell(unit, kind)).to_base_units().magnitude
    assert float(read.to("s", kind)) == pytest.approx(theirs, rel=1e-14, abs=0)


@settings(max_examples=500)
@given(
    st.text("0123456789.,/e-+ hsminper٣½") | st.text(), st.sampled_from(["rate", "time", "count"])
)
def test_any_text_is_a_finite_number_or_an_input_error(text, kind):
    try:
        value = units.quantity(text, kind).value
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(float(value))
