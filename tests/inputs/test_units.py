from datetime import time, timedelta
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
        *((text, "time", 144, "s") for text in ("00:02:24", "2m24s", "2:24 min", "PT2M24S")),
        *((text, "time", 1.5, "h") for text in ("1½ h", "1,5 h", "1 1/2 hours", "1.5 hrs.")),
        *((text, "time", 90, "min") for text in ("1h30", "1 hour and 30 minutes", "1:30 h")),
        ("0 days 00:01:30", "time", 90, "s"),
        ("3 min.", "time", 3, "min"),
        (time(0, 2, 24), "time", 144, "s"),
        (pint.Quantity(1500, "ms"), "time", 1500, "ms"),
        *((text, "rate", 120, "h") for text in ("120 cars/h", "120 veh/h", "120 EVs an hour")),
        ("300 a day", "rate", 300, "d"),
        ("1 200/d", "rate", 1200, "d"),
        ("2 1/h", "rate", 2, "h"),
        ("2000/week", "rate", 2000, "week"),
        ("100 per 30 min", "rate", 200, "h"),
        (pint.Quantity(2, "Hz"), "rate", 2, "s"),
        (pint.Quantity(120, "count/hour"), "rate", 120, "h"),
    ],
)
def test_reads(written, kind, value, unit):
    assert units.quantity(written, kind) == (value, unit)


@pytest.mark.parametrize(
    ("written", "kind"),
    [
        *((text, "rate") for text in ("90 s", "1,200/h", "1/0", "nan", "2**3", "1e999", "", "10²")),
        *((text, "time") for text in ("120/h", "4 m", "40 s 4 min", "1 h -5 min", "4:40")),
        *((np.timedelta64(1, unit), "time") for unit in "MY"),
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
    st.text("0123456789.,/e-+: hsminper٣½") | st.text(), st.sampled_from(["rate", "time", "count"])
)
def test_any_text_is_a_finite_number_or_an_input_error(text, kind):
    try:
        value = units.quantity(text, kind).value
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(float(value))
