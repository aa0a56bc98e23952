"""What the formulas assume of a model and of their arguments, as checks that say why they refuse."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from rtdask.errors import InputError
from rtdask.model import Model, process_of
from rtdask.model.geometry import BEYOND_THE_SQUARE
from rtdask.model.short_form import PAPER, SHORT_FORM

#: The most numbers in one field (headings x sites), and in one result.
MOST_STATES = 2**22
MOST_VALUES = 2**27
#: The most states for which a generator is held as a dense matrix.
MOST_DENSE_STATES = 2048
#: Under exclusion, runs separate where mean-field theory says so if a site holds at least this many.
FEWEST_FELT = 3


def short_form(model: Model) -> Model:
    if model.has_rules:
        raise InputError(
            "this theory covers only the short form, and the model is written as rules. For rules there are "
            "uniform_state, growth_rate, frequency, fastest_mode and mean_field"
        )
    return model


def beyond_the_paper(model: Model) -> list[str]:
    """The features of a model's process, other than hops, tumbles and reflecting walls."""
    return [feature for feature in process_of(model).features if feature not in PAPER]


def require_covered(model: Model, what: str, covered: Collection[str] = ()) -> None:
    """Refuse a model unless each of those features is `covered`."""
    if keys := [key for key in beyond_the_paper(model) if key not in covered]:
        remedy = "; use mean_field, which takes any model, or steady_state for free particles"
        helps = set(keys) <= {*SHORT_FORM, *BEYOND_THE_SQUARE}
        raise InputError(f"{what} does not cover {' or '.join(keys)}{remedy if helps else ''}")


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


def too_few_for_mean_field(model: Model) -> str:
    """Why the verdicts of mean-field theory fail for this model, or nothing if its particles feel a crowd."""
    n_max, weights = model.interaction.n_max, model.interaction.weights
    sites = 1 if weights is None else 1 / (weights**2).reshape(len(weights), -1).sum(axis=1).max()
    if n_max is None or n_max * sites >= FEWEST_FELT:
        return ""
    return (
        f"with n_max = {n_max}, one or two particles are enough to stop another, and mean-field theory needs "
        "a crowd. Such particles can form clusters at any density"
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
