"""A sweep of `model.shape`. Each shape is a *box*: an ensemble of its own, with a store of its own."""

from collections.abc import Mapping
from typing import Any

from rtdask.model import Model
from rtdask.model.lattice import read_lattice
from rtdask.parsing.literals import is_list, items
from rtdask.parsing.refusals import BadValue, at
from rtdask.recipe import limits

PATH = "model.shape"
Shape = tuple[int, ...]


def name_of(shape: Shape) -> str:
    return "x".join(map(str, shape))


def shape_of(name: str) -> Shape:
    return tuple(map(int, name.split("x")))


def swept_shapes(keys: Mapping[str, Any]) -> list[Shape]:
    """Empty unless the shape is swept."""
    if not isinstance(sweep := keys.get("sweep"), Mapping) or PATH not in sweep:
        return []
    with at("sweep", PATH):
        given = items(sweep[PATH], limits.BOXES, "shapes") if is_list(sweep[PATH]) else []
        if not given:
            raise BadValue("must be a list of shapes, such as [[32, 32], [64, 64]]")
        shapes = []
        for place, each in enumerate(given):
            try:
                shapes.append(read_lattice(each, "periodic", None).shape)
            except BadValue as error:
                raise BadValue(error.reason, (place,)) from None
        if len(set(shapes)) < len(shapes) or len(set(map(len, shapes))) > 1:
            raise BadValue("must be different shapes, all with the same number of axes")
        if "model" in sweep:
            raise BadValue("cannot be swept beside the whole `model`")
    return shapes


def at_shape(keys: Mapping[str, Any], shape: Shape) -> dict[str, Any]:
    """The keys of one box."""
    sweep = {path: values for path, values in keys["sweep"].items() if path != PATH}
    model = keys["model"].as_given() if isinstance(keys.get("model"), Model) else keys.get("model")
    if not isinstance(model, Mapping):
        return {**keys, "sweep": sweep}
    species = model["species"] if isinstance(model.get("species"), Mapping) else {}
    places = {("model",): model} | {("model", "species", name): each for name, each in species.items()}
    for place, each in places.items():
        if isinstance(each, Mapping) and each.get("particles"):
            raise BadValue(
                "would give each shape a different density; give the density instead", (*place, "particles")
            )
    return {**keys, "model": {**model, "shape": list(shape)}, "sweep": sweep}
