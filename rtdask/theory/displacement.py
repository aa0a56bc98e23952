"""How far one free particle goes, exactly."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from rtdask.errors import InputError
from rtdask.model import Model
from rtdask.theory import lattice, scope
from rtdask.theory.datasets import ModelLike, as_model

#: Multiplications: a minute or so.
MOST_WORK = 3e10
_MOST_DENSE = 2048
_CALL_OVERHEAD = 20_000


def msd(model: ModelLike, times: ArrayLike) -> xr.DataArray:
    """The exact mean squared displacement of one free particle: the model's interaction is left out.

    It starts as in a `random` run: on any open site, with any heading, and not at rest. Every move, rate,
    wall and obstacle counts. On a periodic lattice with uniform rates, and with no rests, it is::

        MSD(t) = 2 m p t + d l t + 2 (d/k)^2 (k t - 1 + exp(-k t)),    k = a + 2 w (1 - cos(2 pi/H))

    for m dimensions, H headings, a mean step length l, and the hop, tumble, turn and passive rates d, a, w
    and p. In general it solves the master equation's linear equations for the first two moments.

    Parameters
    ----------
    model : Model or Dataset
    times : float or list of float

    Returns
    -------
    xarray.DataArray
        Over ``time``, in sites squared and summed over the axes, like `rtdask.analysis.msd`.

    Examples
    --------
    >>> from rtdask import Model
    >>> round(float(msd(Model(shape=100, particles=1, hop_rate=10, tumble_rate=1), 2)), 4)
    247.0671
    """
    model = as_model(model)
    times = scope.axis_values(times, "times")
    fields = lattice.Fields.smallest(model, "msd")
    matrix, start = _moments(model, fields), np.zeros((len(model.states), *fields.blocked.shape))
    start[: model.directions] = ~fields.blocked
    now = np.append(start / start.sum(), np.zeros(2 * start.size + 1))

    ordered, place = np.unique(times, return_inverse=True)
    size = len(now)
    by_products = (
        6 * (abs(matrix).sum(axis=0).max() * ordered[-1] + len(ordered)) * (matrix.nnz + _CALL_OVERHEAD)
    )
    by_squaring = len(ordered) * size**3 if size <= _MOST_DENSE else np.inf
    if min(by_products, by_squaring) > MOST_WORK:
        raise InputError(
            f"msd would take too long to reach time {ordered[-1]:g} among {start.size:,} sites and headings; "
            "use earlier or fewer times, or a smaller lattice"
        )
    if by_squaring < by_products:
        values = [linalg.expm(matrix.toarray() * time)[-1] @ now for time in ordered]
    else:
        values = [(now := expm_multiply(matrix * step, now))[-1] for step in np.diff(ordered, prepend=0)]
    found = np.array(values)[place].reshape(times.shape)
    attrs = {"long_name": "mean squared displacement of a free particle", "units": "sites^2"}
    return xr.DataArray(found, {"time": times}, ("time",) * times.ndim, name="msd", attrs=attrs)


def _moments(model: Model, fields: lattice.Fields) -> sparse.csr_array:
    """The generator of P, of the mean dy and dx that go with each state, and of the mean square."""
    generator = lattice.generator(model, fields)
    size = generator.shape[0]
    gains = [sparse.csr_array((size, size)) for _ in range(2)]
    square, drifts = np.zeros(size), np.zeros((2, size))
    for hop in lattice.hops(model, fields):
        for axis in range(2):
            along = (hop.rate * hop.travels * hop.steps[:, axis, None, None]).ravel()
            gains[axis] += sparse.csr_array(
                (along, (hop.target.ravel(), np.arange(size))), shape=(size, size)
            )
            drifts[axis] += along
        square += (hop.rate * hop.travels * (hop.steps**2).sum(axis=1)[:, None, None]).ravel()
    last = [sparse.csr_array(row[None]) for row in (square, *2 * drifts, np.zeros(1))]
    rows = [
        [generator, None, None, None],
        [gains[0], generator, None, None],
        [gains[1], None, generator, None],
    ]
    return sparse.block_array([*rows, last], format="csr")
