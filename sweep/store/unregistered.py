"""Read a store that a user's own model wrote, in a process that does not have that model."""

import zarr

from sweep.core.options import Options
from sweep.core.units import Unit
from sweep.core.variables import MODE, STATUS, Dimension, Variable
from sweep.models.base import Model
from sweep.models.specification import Specification


class Unregistered(Model):
    """It knows its variables from the store, and cannot solve."""

    def __init__(self, name: str, variables: tuple[Variable, ...]) -> None:
        self.name, self.variables = name, variables

    def companions(self, chosen: list[Variable]) -> list[Variable]:
        return list(self.variables)


def specification(
    group: zarr.Group, names: tuple[str, ...], options: Options, days: int
) -> Specification:
    """The specification whose variables are those among the arrays with these `names`."""
    arrays = {name: array for name, array in group.arrays() if name in names}
    grid_dims = arrays[STATUS.name].ndim

    def dimension(name: str) -> Dimension:
        attrs, labels = arrays[name].attrs, tuple(arrays[name][:].tolist())  # type: ignore[union-attr]
        return Dimension(name, str(attrs["long_name"]), labels, str(attrs["units"]))

    def variable(name: str) -> Variable:
        attrs = {key: str(value) for key, value in arrays[name].attrs.items()}
        dims = getattr(arrays[name].metadata, "dimension_names", None) or ()
        flags = tuple(attrs.get("flag_meanings", "").split())
        extra_dims = tuple(map(dimension, dims[grid_dims:]))
        return Variable(
            name, attrs["long_name"], "number", extra_dims, flags, unit=Unit.read(attrs["units"])
        )

    # Only a variable lists its coordinates.
    results = [
        n for n in names if "coordinates" in arrays[n].attrs and n not in (STATUS.name, MODE.name)
    ]
    model = Unregistered(str(options.model), tuple(map(variable, results)))
    return Specification(model, options.model_copy(update={"derived": None}), days).only([])
