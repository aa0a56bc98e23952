"""A result as an xarray Dataset, whether it lies in a store or in memory."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from rtdask.store import schema
from rtdask.store.blocked import BLOCKED
from rtdask.store.header import Header
from rtdask.store.variables import VARIABLES


def as_dataset(
    header: Header, values: Mapping[str, Any], order: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The Dataset that a header describes, given its large arrays. `order` picks labels."""
    order, dims = order or {}, {name: node["dimension_names"] for name, node in header.arrays.items()}
    coordinates = {
        name: xr.Variable(dims[name], schema.coordinate(header, name)).isel(order, missing_dims="ignore")
        for name in header.coordinates
    }
    variables = {name: xr.Variable(dims[name], array) for name, array in values.items()}
    if BLOCKED in variables:
        coordinates[BLOCKED] = variables.pop(BLOCKED)
    for name in header.variables:
        variables[name].attrs |= VARIABLES[name].attributes(header.recipe["seed"])
        if species := header.arrays[name].get("attributes", {}).get("species"):
            variables[name].attrs["species"] = species
    for name in header.watched:
        words = header.arrays[name]["attributes"]["long_name"]
        variables[name].attrs |= {"long_name": words, "definition": f"{name} = {words}"}
    attrs = dict(header.attrs)
    if order:  # So that the recipe's ensemble gives this very Dataset.
        sweep = zip(header.sweep, header.recipe["sweep"].items(), strict=True)
        listed = {path: sorted(labels) if dim in order else labels for dim, (path, labels) in sweep}
        attrs["recipe"] = json.dumps(header.recipe | {"sweep": listed})
    return xr.Dataset(variables, coordinates, attrs)
