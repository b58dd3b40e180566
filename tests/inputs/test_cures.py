"""Every spelling that a message suggests is accepted."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep import errors
from sweep.core import units
from sweep.inputs import axes, toml
from sweep.inputs.tables import points as tables

NUMBERS = st.sampled_from(
    [
        "1,200",
        "1.200",
        "1,234",
        "60,80",
        "10,20,30",
        "1,200,000",
        "1:30",
        "4 m",
        "1,5",
        "1/30",
        "1..9",
    ]
) | st.from_regex(r"[1-9][0-9]{0,2}([,.:][0-9]{1,3}){1,2}", fullmatch=True)
KEYS = st.sampled_from(
    [
        ("C", "count", ""),
        ("lam", "rate", ""),
        ("lam", "rate", "/d"),
        ("swap_time", "time", ""),
        ("swap_time", "time", " s"),
    ]
)


def suggested(error):
    """The spellings after "Write", unless they are only examples."""
    found = re.search(r"[Ww]rite (?!a |the )(.*?)(, or name .*)?\.$", str(error))
    return found[1].split(" or ") if found else []


def tries_cures(least):
    """A property passes idly if nothing is ever suggested, so this counts the cures it tried."""

    def counting(check):
        def test():
            tried = set()
            check(tried)
            assert len(tried) >= least

        return test

    return counting


@tries_cures(40)
@settings(max_examples=400)
@given(NUMBERS, KEYS)
def test_in_a_value_and_on_a_command_line(tried, number, key):
    _, kind, unit = key
    for read in units.quantity, lambda text, kind: axes.parse(axes.split(text, kind), kind):
        try:
            read(number + unit, kind)
        except sweep.InputError as error:
            for form in suggested(error):
                tried.add(form)
                is_list = form.startswith("[")
                axes.parse(form.strip("[]").split(","), kind) if is_list else read(
                    form.strip('"'), kind
                )


@tries_cures(20)
@settings(max_examples=300)
@given(NUMBERS, KEYS)
def test_in_a_config(tried, number, key):
    name, kind, unit = key

    def read(line):
        Path("s.toml").write_text(line)
        return toml.read(Path("s.toml"))[name]

    try:
        read(f"{name} = {number}{unit}")
    except sweep.InputError as error:
        for form in suggested(error) + re.findall(r'in quotes: \w+ = (".*")', str(error)):
            tried.add(form)
            assert axes.parse(read(f"{name} = {form}"), kind).values.size


@tries_cures(20)
@settings(max_examples=300)
@given(NUMBERS, KEYS, st.sampled_from(";\t"))
def test_in_a_table(tried, number, key, separator):
    def read(cell):
        Path("t.csv").write_text(f"site{separator}{key[0]}\na{separator}{cell}\n")
        return tables.read(tables.TableFile(file="t.csv"))

    try:
        read(number + key[2])
    except sweep.InputError as error:
        for form in suggested(error):
            tried.add(form)
            assert read(form.strip('"')).size == 1


def test_a_name_is_never_suggested_for_itself():
    ds = sweep.solve(lam=[1, 2], nu=1, mu=1, N=2, S=1, C=1, model="bounds")
    ds.assign(Cost=ds.blocking).sweep.export("a.csv", "Cost")
    assert Path("a.csv").read_text().splitlines()[0].endswith(",Cost")
    assert errors.suggest("cots", ["Cost"]) == "Did you mean Cost?"


def test_the_hint_for_an_extra_needs_no_clone():
    with pytest.raises(sweep.InputError, match=r"bscs-sweep\[explore\].* -m pip install 'bokeh"):
        errors.require("no_such_module", "explore", "This")
