"""What `sweep sensitivity` prints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep.cli import formats
from sweep.results import plan_words, plans


def as_json(ds: xr.Dataset) -> str:
    def labelled(array: xr.DataArray) -> Any:
        if not array.dims:
            return array.values
        return {
            label: labelled(own)
            for label, own in zip(array[array.dims[0]].values, array, strict=True)
        }

    names = [name for name in [*ds.data_vars, "range", "unit"] if name != "spread" and name in ds]
    columns = {name: labelled(ds[name]) for name in names}
    return formats.dumps(ds.attrs | {"parameter": ds["parameter"].values} | columns)


def _cell(row: xr.Dataset, order: str) -> str:
    value, low, high = (round(float(row[order + end]), 3) + 0 for end in ("", "_low", "_high"))
    return f"{value:6.3f} ({low:.3f} to {high:.3f})"


def _parts(name: str, one: xr.Dataset) -> Iterator[str]:
    about = "the logarithm of " * (one.attrs["scale"] == "log") + name
    about += f", {one.attrs['model']} model, {one.attrs['samples']:,} samples"
    if one["total_order"].isnull().all():
        yield f"No Sobol indices of {about}: see the warning."
    else:
        yield f"Sobol indices of {about}, with 95% intervals"
        rows = [("parameter", "range", " first order", " total")]
        for row in (one.isel(parameter=k) for k in np.argsort(-one["total_order"].values)):
            indices = _cell(row, "first_order"), _cell(row, "total_order")
            rows.append((row["parameter"].item(), row["range"].item(), *indices))
        yield formats.table(rows)
    if "second_order" in one and one["total_order"].notnull().all():
        pairs = [
            (f"{pair['parameter'].item()} × {pair['other'].item()}", _cell(pair, "second_order"))
            for pair in plans.largest_pairs(one, 6)
        ]
        yield (
            formats.table([("pair", " second order"), *pairs])
            if pairs
            else "No pair interacts beyond doubt."
        )
    if "mean" in one:
        unit = plans.metric_unit(one)
        low, middle, high = (plan_words.amount(name, unit, q) for q in one["quantiles"].values)
        mean = plan_words.amount(name, unit, one["mean"].item())
        text = f"{name}: mean {mean}, median {middle}, and nine in ten cases from {low} to {high}."
        if "p_over" in one and one["p_over"].notnull():
            limit = plan_words.amount(name, unit, one["threshold"].item())
            chance = plan_words.percent(one["p_over"].item())
            text += f"\nThe chance that it passes {limit} is {chance}."
        yield text


def as_text(ds: xr.Dataset) -> str:
    return "\n\n".join(
        part for name, one in plans.metrics(ds).items() for part in _parts(name, one)
    )
