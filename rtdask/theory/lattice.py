"""The moves of one particle, and the labels of a field.

A state is a heading and a site, numbered as in a flattened ``[heading, y, x]`` array.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rtdask.errors import InputError
from rtdask.model import Model
from rtdask.theory import scope


def step_lengths(model: Model) -> np.ndarray:
    return np.hypot(*model.steps.T)


def opposites(model: Model) -> np.ndarray:
    """The reverse of each heading."""
    return (np.arange(model.directions) + model.directions // 2) % model.directions


def wraps(model: Model) -> tuple[bool, bool]:
    """Whether y and x are periodic. A 1D lattice is one periodic row."""
    return (model.ndim == 1 or model.periodic[0], model.periodic[-1])


def rate_fields(model: Model, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Hops and tumbles per unit time, as ``[heading, y, x]``. A diagonal hop is longer, so rarer."""
    scope.require_size(model.directions * model.sites, scope.MOST_STATES, what)
    shape = (model.directions, *model.plane)
    hop = model.hop_rate.full().reshape(shape) / step_lengths(model)[:, None, None]
    return hop, model.tumble_rate.full().reshape(shape)


def hop_targets(model: Model, plane: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The state that a hop leads to, and whether it met a wall, as ``[heading, y, x]``."""
    heading, *here = np.indices((model.directions, *plane), sparse=True)
    blocked = np.zeros((model.directions, *plane), bool)
    there = []
    for axis, (side, periodic) in enumerate(zip(plane, wraps(model), strict=True)):
        moved = here[axis] + model.steps[heading, axis]
        if not periodic:
            blocked |= (moved < 0) | (moved >= side)
        there.append(moved % side)
    onward = np.ravel_multi_index((heading, *there), blocked.shape)
    turned = np.ravel_multi_index((opposites(model)[heading], *here), blocked.shape)
    return np.where(blocked, turned, onward), blocked


def generator(model: Model, hop: np.ndarray, tumble: np.ndarray) -> sparse.csr_array:
    """The matrix G of one free particle's master equation, dP/dt = G P."""
    headings, size = len(hop), hop.size
    targets, _ = hop_targets(model, hop.shape[1:])
    hops = sparse.csr_array((hop.ravel(), (targets.ravel(), np.arange(size))), shape=(size, size))
    redraw = sparse.kron(
        np.full((headings, headings), 1 / headings), sparse.eye_array(size // headings), "csr"
    )
    moves = hops + redraw @ sparse.diags_array(tumble.ravel())
    moves = moves - sparse.diags_array(moves.diagonal())
    matrix = sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=0)))
    matrix.eliminate_zeros()
    return matrix


def recurrent_states(matrix: sparse.csr_array) -> np.ndarray:
    """The states that a particle keeps returning to. They must all be reachable from each other."""
    count, group = connected_components(matrix, connection="strong")
    target, source = matrix.nonzero()
    closed = np.setdiff1d(np.arange(count), group[source[group[source] != group[target]]])
    if len(closed) > 1:
        raise InputError(
            f"the steady state is not unique: rates of zero leave {len(closed):,} sets of sites and "
            "headings that a particle never leaves, so the outcome depends on the start; "
            "use transient_state or mean_field from a given start, or make the rates positive"
        )
    return np.flatnonzero(group == closed[0])


def coordinates(model: Model) -> dict[str, Any]:
    """The coordinates of a simulation's Dataset, from which the analysis reads walls and n_max."""
    coords: dict[str, Any] = {"n_max": float(model.interaction.n_max or np.nan)}
    for axis, side, periodic in zip(model.axes, model.shape, model.periodic, strict=True):
        coords[axis] = np.arange(side)
        coords[f"periodic_{axis}"] = np.int8(periodic)
    return coords


def by_heading(model: Model, values: np.ndarray, times: np.ndarray | None = None) -> xr.DataArray:
    """Label the values of all states: one set of them, or one for each time."""
    coords = coordinates(model) | {"direction": list(model.headings)}
    dims, shape = ("direction", *model.axes), (model.directions, *model.shape)
    if times is not None:
        coords["time"] = times
        dims, shape = ("time",) * times.ndim + dims, times.shape + shape
    return xr.DataArray(values.reshape(shape), dims=dims, coords=coords)
