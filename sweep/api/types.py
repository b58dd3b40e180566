"""The types of the public functions' arguments."""

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    import distributed
    import numpy.typing as npt
    import pandas as pd
    import xarray as xr

# The built-in names are spelt out for editors; a model that you register can have any.
ModelName: TypeAlias = (
    'Literal["bounds", "asymptotic", "finite", "daily", "simulation", "variant"] | str'
)
Names: TypeAlias = str | Sequence[str]
Path: TypeAlias = str | os.PathLike[str]
Config: TypeAlias = Path | Mapping[str, object]
Value: TypeAlias = float | str | timedelta
Axis: TypeAlias = "Value | Sequence[Value] | Mapping[str, object] | npt.ArrayLike | xr.DataArray"
Table: TypeAlias = "Path | Mapping[str, object] | pd.DataFrame"
Profile: TypeAlias = "Axis | Table"
Cluster: TypeAlias = "distributed.Client | distributed.deploy.Cluster | str"
