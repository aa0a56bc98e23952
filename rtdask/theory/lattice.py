"""The moves of one particle, and the labels of a field.

A state is a heading, or `resting`, and a site. They are numbered as in a flattened ``[heading, *sites]``
array.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rtdask.errors import InputError
from rtdask.model import Model, process_of
from rtdask.model.geometry import BEYOND_THE_SQUARE
from rtdask.model.short_form import SHORT_FORM
from rtdask.theory import scope


def step_lengths(model: Model) -> np.ndarray:
    return np.array([model.kind.length(heading) for heading in model.headings])


def opposites(model: Model) -> np.ndarray:
    """The reverse of each heading."""
    return np.array([model.headings.index(model.kind.reverse(heading)) for heading in model.headings])


def wraps(model: Model) -> tuple[bool, ...]:
    """Whether each axis is periodic. A 1D lattice is one periodic row."""
    return model.geometry.periodic


class Fields(NamedTuple):
    """What may differ from site to site. Rates are per unit of time: a diagonal hop is longer, so rarer."""

    hop: np.ndarray  # ``[heading, *sites]``.
    tumble: np.ndarray
    passive: np.ndarray  # ``[*sites]``.
    blocked: np.ndarray

    @classmethod
    def of(cls, model: Model, what: str, plane: tuple[int, ...] | None = None) -> "Fields":
        """On the whole lattice, or on its first rows and columns."""
        plane = plane or model.plane
        scope.require_covered(model, what, (*SHORT_FORM, *BEYOND_THE_SQUARE))
        scope.require_size(len(model.states) * math.prod(plane), scope.MOST_STATES, what)
        indices, shape = tuple(map(np.arange, plane)), (model.directions, *plane)
        hop, tumble = (
            np.broadcast_to(rate.at(*indices), shape) for rate in (model.hop_rate, model.tumble_rate)
        )
        passive = np.broadcast_to(model.passive_rate.at(*indices)[0], plane)
        blocked = model.obstacles.at(*indices) if model.obstacles else np.zeros(plane, bool)
        return cls((hop.T / step_lengths(model)).T, tumble, passive, blocked)

    @classmethod
    def smallest(cls, model: Model, what: str) -> "Fields":
        """The least part that repeats along the periodic axes to make the whole lattice."""
        varies = not process_of(model).is_uniform
        whole = cls.of(model, what) if varies else ()

        def period(axis: int) -> int:
            side = model.plane[axis]
            divisors = np.flatnonzero(side % np.arange(1, side + 1) == 0) + 1 if varies else [1]
            return next(
                int(n) for n in divisors if all((np.roll(each, n, axis) == each).all() for each in whole)
            )

        axes = range(-len(model.plane), 0)
        return cls.of(
            model, what, tuple(period(axis) if wraps(model)[axis] else model.plane[axis] for axis in axes)
        )


class Hop(NamedTuple):
    """One way to step, from each state. Its arrays but for `steps` are ``[state, *sites]``."""

    steps: np.ndarray  # ``[state, axis]``.
    rate: np.ndarray  # 0 where it does nothing.
    target: np.ndarray
    travels: np.ndarray  # False where a wall turns the particle round instead.


def at_rest_too(model: Model, values: np.ndarray) -> np.ndarray:
    """Values by heading, with zeros for the resting state if there is one."""
    return np.concatenate([values, np.zeros_like(values[: len(model.states) - model.directions])])


def hops(model: Model, fields: Fields) -> list[Hop]:
    """The hop along the heading, and then the passive ones, if there are any."""
    found = [_hop(model, fields, at_rest_too(model, model.steps), at_rest_too(model, fields.hop))]
    for step in model.steps[step_lengths(model) == 1] if fields.passive.any() else ():
        hop = _hop(model, fields, np.tile(step, (len(model.states), 1)), fields.passive)
        found.append(hop._replace(rate=hop.rate * hop.travels))
    return found


def _hop(model: Model, fields: Fields, steps: np.ndarray, rate: np.ndarray) -> Hop:
    shape = (len(steps), *fields.blocked.shape)
    state, *here = np.indices(shape, sparse=True)
    meets_wall, stopped, there = np.zeros(shape, bool), np.zeros(shape, bool), []
    for axis, periodic in enumerate(wraps(model)):
        moved = here[axis] + steps[state, axis]
        there.append(moved % shape[axis + 1])
        if not periodic:
            meets_wall |= moved != there[-1]
            stopped |= (moved != there[-1]) & model.stopping[axis - len(here)]
    stopped |= fields.blocked | (~meets_wall & fields.blocked[*there])
    onward = np.ravel_multi_index((state, *there), shape)
    turned = np.ravel_multi_index((at_rest_too(model, opposites(model))[state], *here), shape)
    return Hop(steps, np.where(stopped, 0, rate), np.where(meets_wall, turned, onward), ~meets_wall)


def changes_on_the_spot(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Generators over the states of one site: of tumbles at rate 1, of turns, and of waking."""
    count, size = model.directions, len(model.states)
    tumbles, turns, waking = np.zeros((3, size, size))
    if model.tumble_duration:
        tumbles[count, :count], waking[:count, count] = 1, 1 / (count * model.tumble_duration)
    else:
        tumbles[:] = 1 / count
    for turn, rate in ((1, model.turn_rate.counterclockwise), (-1, model.turn_rate.clockwise)):
        turns[:count, :count] += rate * np.roll(np.eye(count), turn, axis=0)
    tumbles, turns, waking = (each - np.diag(each.sum(axis=0)) for each in (tumbles, turns, waking))
    return tumbles, turns, waking


def generator(model: Model, fields: Fields) -> sparse.csr_array:
    """The matrix G of one free particle's master equation, dP/dt = G P."""
    tumbles, turns, waking = changes_on_the_spot(model)
    each_site, size = sparse.eye_array(fields.blocked.size), len(tumbles) * fields.blocked.size
    moves = sparse.kron(tumbles, each_site, "csr") @ sparse.diags_array(
        at_rest_too(model, fields.tumble).ravel()
    )
    moves += sparse.kron(turns + waking, each_site, "csr")
    for hop in hops(model, fields):
        moves += sparse.csr_array(
            (hop.rate.ravel(), (hop.target.ravel(), np.arange(size))), shape=(size, size)
        )
    moves = moves - sparse.diags_array(moves.diagonal())
    matrix = sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=0)))
    matrix.eliminate_zeros()
    return matrix


def recurrent_states(matrix: sparse.csr_array, fields: Fields) -> np.ndarray:
    """The states that a particle keeps returning to. They must all be reachable from each other."""
    _, group = connected_components(matrix, connection="strong")
    target, source = matrix.nonzero()
    reached = group.reshape(-1, *fields.blocked.shape)[:, ~fields.blocked]
    closed = np.setdiff1d(reached, group[source[group[source] != group[target]]])
    if len(closed) > 1:
        raise InputError(
            f"the steady state is not unique: obstacles or rates of zero leave {len(closed):,} sets of "
            "sites and headings that a particle never leaves, so the outcome depends on the start; "
            "use transient_state or mean_field from a given start, or make the rates positive"
        )
    return np.flatnonzero(group == closed[0])


def coordinates(model: Model) -> dict[str, Any]:
    """The coordinates of a simulation's Dataset, from which the analysis reads walls, obstacles and n_max."""
    n_max = model.capacity if model.has_rules else model.interaction.n_max
    coords: dict[str, Any] = {"n_max": float(n_max or np.nan), **model.labels}
    for axis, side, periodic in zip(model.axes, model.shape, model.periodic, strict=True):
        coords[axis] = np.arange(side)
        coords[f"periodic_{axis}"] = np.int8(periodic)
    return coords | ({"blocked": (model.axes, model.obstacles.full())} if model.obstacles else {})


def by_heading(model: Model, values: np.ndarray, times: np.ndarray | None = None) -> xr.DataArray:
    """Label the values of all states: one set of them, or one for each time."""
    coords = coordinates(model) | {"direction": list(model.states)}
    dims, shape = ("direction", *model.axes), (len(model.states), *model.shape)
    if times is not None:
        coords["time"] = times
        dims, shape = ("time",) * times.ndim + dims, times.shape + shape
    return xr.DataArray(values.reshape(shape), dims=dims, coords=coords)
