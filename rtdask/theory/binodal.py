"""Where a speed law separates into two phases: the spinodal, and the coexisting densities.

The continuum's constructions follow from the flux ``rho * speed(rho)``. The lattice's is in `exclusion`.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from rtdask.errors import InputError
from rtdask.model import Model
from rtdask.theory import exclusion, laws, scope
from rtdask.theory.crowding import require_free_energy
from rtdask.theory.datasets import ModelLike, paper_model

METHODS = ("equal_area", "common_tangent", "lattice")


class Densities(NamedTuple):
    """The two ends of a range of densities."""

    low: float
    high: float


def spinodal(model: ModelLike) -> list[Densities]:
    """The ranges of density in which ``rho * speed(rho)`` falls, so that the free energy is concave.

    There may be none, or several. For a lopsided kernel, such as exclusion, this is the limit of long
    runs. At a finite run length the unstable range is narrower: see `stability_boundary`.

    Examples
    --------
    >>> from rtdask import Model
    >>> model = Model(shape=100, mean_density=25, hop_rate=10, tumble_rate=1,
    ...               interaction={"kind": "gaussian", "n_max": 50, "k": 2})
    >>> [(round(low, 4), round(high, 4)) for low, high in spinodal(model)]
    [(25.0, 49.0)]
    """
    model = paper_model(model, "spinodal")
    require_free_energy(model, "spinodal")
    grid = laws.density_grid(model)[1:]

    def extremum(index: int, sign: int) -> float:
        if index == 0:
            return 0.0
        if index >= len(grid) - 2:
            return float(grid[-1])
        bounds = grid[index - 1], grid[index + 1]
        options = {"xatol": 1e-9 * (bounds[1] - bounds[0])}
        return float(
            optimize.minimize_scalar(lambda s: sign * _flux(model, s), None, bounds, options=options).x
        )

    return [Densities(extremum(top, -1), extremum(bottom, 1)) for top, bottom in _falls(_flux(model, grid))]


def coexistence(model: ModelLike, method: str | None = None) -> Densities:
    """The densities of the two phases.

    In the continuum both have the same ``c = rho * speed(rho)``, and one integral between them vanishes:

    - ``"common_tangent"``: ``integral log(s * speed(s) / c) ds``. Under exclusion the dense phase may
      be the full lattice instead.
    - ``"equal_area"``: ``integral (c / speed(s) - s) ds``.

    Neither depends on the run length r. Simulations with lopsided kernels do, and for exclusion there is

    - ``"lattice"``: with ``x = rho / n_max`` and ``u = 1 / (1 + 2r(1 - x))``, the phases share
      ``M = x / (u^2 (1 - x))`` and ``W = -M u^2/2 - 2r log(1 - u) - log(u)``. It holds for large
      ``n_max`` and the default laws, in 1D and with 4 headings. Two phases need ``r > 4``.

    Parameters
    ----------
    model : Model or Dataset
        With the same rates on every site and for every heading.
    method : str, optional
        By default ``"equal_area"`` for smooth kernels, whose simulations follow it, and
        ``"common_tangent"`` for zero range and exclusion.

    Returns
    -------
    Densities
        ``(low, high)``. If the law has several such pairs, the nearest to the model's mean density.

    Raises
    ------
    InputError
        If there is one phase at every density, or the method does not hold for this model.

    Examples
    --------
    >>> from rtdask import Model
    >>> model = Model(shape=100, mean_density=25, hop_rate=10, tumble_rate=1,
    ...               interaction={"kind": "gaussian", "n_max": 50, "k": 2})
    >>> [round(density, 4) for density in coexistence(model)]
    [1.8745, 90.2134]
    >>> [round(density, 4) for density in coexistence(model, "common_tangent")]
    [3.1985, 149.6927]
    >>> hard = model.replace(interaction={"kind": "exclusion", "n_max": 100})
    >>> [round(density, 4) for density in coexistence(hard, "lattice")]
    [23.9968, 97.0121]
    """
    model = paper_model(model, "coexistence")
    densities = coexisting(model, method)
    if reason := scope.too_few_for_mean_field(model):
        warnings.warn(f"a run will not have these densities: {reason}", stacklevel=2)
    return densities


def coexisting(model: Model, method: str | None = None) -> Densities:
    """`coexistence`, with no warning."""
    if method is None:
        method = "equal_area" if model.interaction.senses == "smooth" else "common_tangent"
    if method not in METHODS:
        raise InputError(f"method must be 'equal_area', 'common_tangent' or 'lattice', and is {method!r}")
    if method == "lattice":
        return _on_the_lattice(model)
    require_free_energy(model, "coexistence")
    grid = laws.density_grid(model)[1:]
    flux = _flux(model, grid)
    if not _falls(flux):
        raise InputError(
            "no two phases coexist: density x speed never falls as the density rises; "
            "use an interaction whose speed law falls more steeply"
        )
    _require_motion(model, flux / grid, method)
    if not model.interaction.hard_core:  # Past n_max the flux is linear, and climbs over its peak.
        grid = np.append(grid, np.geomspace(1, 2 * flux.max() / flux[-1], 2000)[1:] * grid[-1])
    pairs = _Construction(model, method == "equal_area", grid).pairs()
    return min(pairs, key=lambda pair: max(pair.low - model.mean_density, model.mean_density - pair.high))


def _on_the_lattice(model: Model) -> Densities:
    run_length = exclusion.run_length(model)
    if run_length <= exclusion.CRITICAL_RUN_LENGTH:
        raise InputError(
            f"no two phases coexist: the run length is {run_length:.6g}, and under exclusion it must be "
            f"above {exclusion.CRITICAL_RUN_LENGTH}; raise hop_rate, or lower tumble_rate"
        )
    return Densities(*(laws.cap(model) * x for x in exclusion.binodal(run_length)))


def _flux(model: Model, density: ArrayLike) -> np.ndarray:
    return np.asarray(density) * laws.speed(model, density)


def _falls(flux: np.ndarray) -> list[tuple[int, int]]:
    """The indices at which each descent starts and ends. Steps within rounding join their neighbours."""
    change = np.diff(flux)
    real = np.flatnonzero(np.abs(change) > 1e-13 * flux[:-1])
    turns = np.flatnonzero(np.diff(change[real] < 0, prepend=False, append=False)).reshape(-1, 2)
    return [(real[start], real[stop - 1] + 1) for start, stop in turns]


def _require_motion(model: Model, speed: np.ndarray, method: str) -> None:
    hard_core = model.interaction.hard_core
    if not (speed[:-1] if hard_core else speed).all():
        raise InputError(
            "the speed law reaches 0, where particles freeze, so the dense phase has no definite "
            "density; give the law a floor, as in max(..., 1/n_max)"
        )
    if method == "equal_area" and (hard_core or speed[-2] < 1e-4 * speed[-1]):
        raise InputError(
            "the equal-area rule integrates 1/speed, which diverges because the speed falls to 0 at "
            "n_max; use method='common_tangent', or a law with a floor and no hard core"
        )


@dataclass
class _Construction:
    """Either rule, as ``integral (potential(flux(s)) - potential(c)) weight(s) ds = 0``."""

    model: Model
    equal_area: bool
    grid: np.ndarray

    def potential(self, flux: ArrayLike) -> np.ndarray:
        return np.asarray(flux) if self.equal_area else np.log(flux)

    def weight(self, density: np.ndarray) -> np.ndarray:
        return 1 / laws.speed(self.model, density) if self.equal_area else np.ones_like(density)

    def pairs(self) -> list[Densities]:
        # A weighted isotonic fit of the potential is the slope of the free energy's convex hull, so its
        # flat stretches tell which descents belong to one transition.
        middle = (self.grid[:-1] + self.grid[1:]) / 2
        fit = optimize.isotonic_regression(
            self.potential(_flux(self.model, middle)), weights=self.weight(middle) * np.diff(self.grid)
        )
        falls = _falls(_flux(self.model, self.grid))
        stretch = np.searchsorted(fit.blocks, [(top + bottom) // 2 for top, bottom in falls], side="right")
        # Rising branch i lies before descent i, and the last one after all of them.
        branches = self.grid[[0, *np.ravel(falls), len(self.grid) - 1]].reshape(-1, 2)
        groups = [np.flatnonzero(stretch == label) for label in np.unique(stretch)]
        return [self.solve(branches[group[0]], branches[group[-1] + 1]) for group in groups]

    def crossing(self, branch: np.ndarray, flux: float) -> float:
        """The density on a rising branch that has this flux, or else the branch's nearer end."""
        low, high = _flux(self.model, branch)
        if not low < flux < high:
            return float(branch[int(flux >= high)])
        return optimize.brentq(lambda s: _flux(self.model, s) - flux, *branch, xtol=1e-30, maxiter=500)

    def solve(self, dilute: np.ndarray, dense: np.ndarray) -> Densities:
        def ends(log_flux: float) -> Densities:
            return Densities(*(self.crossing(branch, np.exp(log_flux)) for branch in (dilute, dense)))

        def area(log_flux: float) -> float:
            low, high = ends(log_flux)
            level = self.potential(np.exp(log_flux))
            edges = np.concatenate([[low], self.grid[(low < self.grid) & (self.grid < high)], [high]])
            cells = laws.integrals(
                lambda s: (self.potential(_flux(self.model, s)) - level) * self.weight(s), edges
            )
            return cells.sum()

        between = _flux(self.model, self.grid[(dilute[1] <= self.grid) & (self.grid <= dense[0])])
        logs = np.log(between[between > 0])
        return ends(optimize.brentq(area, logs.min() - 1, logs.max() + 1, xtol=1e-13))
