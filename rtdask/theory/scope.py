"""What the formulas assume of a model and of their arguments, as checks that say why they refuse."""

from collections.abc import Collection

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rtdask.errors import InputError
from rtdask.model import Model

#: The most numbers in one field (headings x sites), and in one result.
MOST_STATES = 2**22
MOST_VALUES = 2**27


def beyond_the_paper(model: Model) -> list[str]:
    """The keys by which a model has more than hops, tumbles and reflecting walls."""
    found = {
        "passive_rate": model.passive_rate.maximum.any(),
        "turn_rate": model.turn_rate,
        "tumble_duration": model.tumble_duration,
        "stopping walls": any(model.stopping),
        "obstacles": model.open_sites < model.sites,
    }
    return [key for key, used in found.items() if used]


def require_covered(model: Model, what: str, covered: Collection[str] = ()) -> None:
    """Refuse a model with any of those keys that is not `covered`."""
    if keys := [key for key in beyond_the_paper(model) if key not in covered]:
        raise InputError(
            f"{what} does not cover {' or '.join(keys)}; use mean_field, which takes any model, "
            "or steady_state for free particles"
        )


def require_kind(model: Model, kind: str, what: str, remedy: str) -> None:
    if model.interaction.kind != kind:
        raise InputError(
            f"{what} holds for interaction kind '{kind}', and this model's is "
            f"'{model.interaction.kind}'; {remedy}"
        )


def require_free(model: Model, what: str) -> None:
    require_kind(model, "none", what, "use mean_field, or zero_range_state for a zero-range interaction")


def require_total_density_laws(model: Model, what: str) -> None:
    if model.interaction.has_same_heading:
        raise InputError(
            f"{what} needs laws of the total density alone, and this model has a same_heading law; "
            "use zero_range_state, site_free_energy or mean_field"
        )


def require_size(values: int, most: int, what: str, remedy: str = "use a smaller lattice") -> None:
    if values > most:
        raise InputError(f"{what} would hold {values:,} values, and the most is {most:,}; {remedy}")


def uniform_rates(model: Model, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The hop and tumble rates of each heading, which must be the same on every site."""
    hop, tumble = model.hop_rate.uniform, model.tumble_rate.uniform
    if hop is None or tumble is None:
        name = "hop_rate" if hop is None else "tumble_rate"
        raise InputError(
            f"{what} needs rates that are the same on every site, and {name} is not; "
            "use mean_field, which takes any rates"
        )
    return hop, tumble


def alike(rows: np.ndarray, rtol: float = 1e-12) -> bool:
    """Whether all rows, such as those of the headings, have the same values."""
    return bool(np.allclose(rows, rows[0], rtol=rtol, atol=0))


def isotropic_rates(model: Model, what: str) -> tuple[float, float]:
    """The one hop rate and the one tumble rate of a model."""
    hop, tumble = uniform_rates(model, what)
    if not (alike(hop) and alike(tumble)):
        raise InputError(
            f"{what} needs rates that are the same for every heading, since a bias drives a current; "
            "use mean_field, which takes any rates"
        )
    return float(hop[0]), float(tumble[0])


def finite(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, and holds NaN or infinity")
    return array


def not_negative(values: ArrayLike, name: str) -> np.ndarray:
    array = finite(values, name)
    if (array < 0).any():
        raise InputError(f"{name} must not be negative, and holds {array.min():g}")
    return array


def axis_values(values: ArrayLike, name: str) -> np.ndarray:
    """One number or a list of them, none negative, to label a result with."""
    array = not_negative(values, name)
    if array.ndim > 1 or array.size == 0:
        raise InputError(f"{name} must be one number or a flat list of numbers, and has shape {array.shape}")
    return array


def densities(model: Model, density: ArrayLike | None) -> np.ndarray:
    """The densities asked for: by default, the model's mean."""
    array = axis_values(model.mean_density if density is None else density, "density")
    if model.interaction.hard_core and array.max() > model.interaction.n_max:
        raise InputError(
            f"density {array.max():g} is above n_max = {model.interaction.n_max}, which exclusion forbids"
        )
    return array


def starting_field(model: Model, initial: ArrayLike | None, flat: float) -> np.ndarray:
    """Mean counts ``[state, *shape]``, from a field with or without headings, or else a `flat` density."""
    count, blocked = (
        model.directions,
        model.obstacles.full() if model.obstacles else np.zeros(model.shape, bool),
    )
    if isinstance(initial, xr.DataArray) and set(initial.dims) - {"direction"} == set(model.axes):
        initial = initial.transpose(..., *model.axes)
    given = flat * ~blocked if initial is None else not_negative(initial, "initial")
    field = np.zeros((count + 1, *model.shape))
    if given.shape == model.shape:
        field[:count] = given / count
    elif given.shape in ((count, *model.shape), field.shape):
        field[: len(given)] = given
    else:
        raise InputError(
            f"initial has shape {given.shape}; it must be {model.shape}, or "
            f"{(len(model.states), *model.shape)} with headings first"
        )
    if field[len(model.states) :].any():
        raise InputError("initial has resting particles, but the model's tumbles take no time")
    if field[:, blocked].any():
        raise InputError("initial is not 0 on every blocked site; multiply it by ~model.obstacles.full()")
    return field[: len(model.states)]
