"""The linear stability of the flat state under the mean-field equations."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rtdask.errors import InputError
from rtdask.model import Model, RuleModel
from rtdask.model.geometry import BEYOND_THE_SQUARE
from rtdask.theory import lattice, laws, scope
from rtdask.theory.crowding import over_density
from rtdask.theory.datasets import ModelLike, any_model, paper_model
from rtdask.theory.rules.starts import mean_start
from rtdask.theory.rules.waves import RuleWaves

#: A growth rate below this fraction of the model's rates is rounding.
ROUNDING = 1e-13
#: The run lengths between which `stability_boundary` searches.
RUN_LENGTHS = np.geomspace(1e-3, 1e5, 33)
#: `fastest_mode` tries every wave if a quadrant holds no more than this.
MOST_MODES = 2048


class Mode(NamedTuple):
    """A plane wave: its wave number, its angle from the x axis in radians, and its growth rate."""

    q: float
    angle: float
    rate: float

    @property
    def elevation(self) -> float:
        return 0.0


class Mode3D(NamedTuple):
    """A `Mode` in 3D. It also has its elevation from the plane of x and y towards z, in radians."""

    q: float
    angle: float
    rate: float
    elevation: float


def growth_rate(
    model: ModelLike,
    q: ArrayLike,
    *,
    angle: ArrayLike = 0.0,
    elevation: ArrayLike = 0.0,
    continuum: bool = False,
) -> Any:
    """The rate at which a small wave on the flat state grows, at the model's mean density.

    It is the largest real part among the eigenvalues of the mean-field equations, linearised. With
    steps e, hop rates d, tumble rates a, densities rho and kernel transforms kappa for each heading h,
    a wave of amplitudes u and their sum U obeys::

        du[h]/dt = d[h] (exp(-i q.e[h]) - 1) (speed u[h] + rho[h] speed' kappa[h] U) + mean(t) - t[h]
        t[h] = a[h] (tumble u[h] + rho[h] tumble' kappa[h] U)

    Passive hops, turns and rests add their own terms. For a rule model the equations are derived from its
    rules, and linearised about its `uniform_state`.

    Parameters
    ----------
    model : Model or Dataset
        Any kernel and laws, with the same rates on every site, and no obstacles. Reflecting walls are taken
        to be far away.
    q : float or array
        The wave number, in radians per site.
    angle : float or array
        The wave's direction in space, in radians from the x axis towards the y axis.
    elevation : float or array
        In 3D, how far it rises from that plane towards the z axis, in radians.
    continuum : bool
        Let the lattice spacing vanish: ``exp(-i q.e) - 1`` becomes ``-i q.e``, and exclusion becomes
        local. A smooth kernel keeps its range. For the law ``1 - x`` and a local kernel in 1D, the
        rate is then ``-a/2 + sqrt(a^2/4 + d^2 q^2 (1 - x)(2x - 1))``. It is for the short form only.

    Returns
    -------
    float or array
        Shaped and labelled like `q` and `angle`, broadcast together.

    Examples
    --------
    >>> from rtdask import Model
    >>> model = Model(shape=200, mean_density=75, hop_rate=10, tumble_rate=1,
    ...               interaction={"kind": "exclusion", "n_max": 100})
    >>> round(growth_rate(model, 0.1), 8)
    0.06560137
    """
    return _by_wave(
        model, (q, angle, elevation), "growth_rate", lambda found, _: found.real.max(axis=1), continuum
    )


def frequency(model: ModelLike, q: ArrayLike, angle: ArrayLike = 0.0, *, elevation: ArrayLike = 0.0) -> Any:
    """The angular frequency of the wave that grows fastest at `q`, or decays most slowly.

    It is 0 for a pattern that stands still, and never negative. The wave's crests travel at
    ``frequency / q``, along `angle` or against it. The arguments are those of `growth_rate`.

    Examples
    --------
    >>> from rtdask import Model
    >>> drifting = Model(shape=100, species={"A": {"density": 1}}, rules={"hop": "A -> A(right) @ 2"})
    >>> round(frequency(drifting, np.pi / 2), 6)
    2.0
    """
    return _by_wave(model, (q, angle, elevation), "frequency", frequencies)


def frequencies(eigenvalues: np.ndarray, rounding: float) -> np.ndarray:
    found = abs(np.take_along_axis(eigenvalues, eigenvalues.real.argmax(axis=1)[:, None], 1)[:, 0].imag)
    return np.where(found > 100 * rounding, found, 0.0)


def _by_wave(
    given: ModelLike, wave: tuple[ArrayLike, ...], name: str, pick: Callable, continuum: bool = False
) -> Any:
    linear = linearised(given, name, continuum)

    def values(*wave: ArrayLike) -> Any:
        size, turn, rise = np.broadcast_arrays(*map(scope.finite, wave, ("q", "angle", "elevation")))
        if linear.model.ndim == 1 and turn.any():
            raise InputError("angle is for 2D lattices and for 3D ones; leave it out")
        if linear.model.ndim < 3 and rise.any():
            raise InputError("elevation is for 3D lattices; leave it out")
        found = pick(linear.eigenvalues(wave_vectors(linear.model, size, turn, rise)), linear.rounding())
        return found.reshape(size.shape) if size.ndim else float(found[0])

    if any(isinstance(each, xr.DataArray) for each in wave):
        return xr.apply_ufunc(values, *wave, keep_attrs=False).rename(name)
    return values(*wave)


def linearised(given: ModelLike, what: str, continuum: bool = False) -> "Linearised | RuleWaves":
    model = any_model(given)
    if not isinstance(model, RuleModel):
        return Linearised(model, what, continuum)
    if continuum:
        raise InputError("continuum is for the short form; for rules, leave it out and take a small q")
    waves = RuleWaves(model, mean_start(model, given), what)
    waves.warn_of_corners()
    return waves


def fastest_mode(model: ModelLike) -> Mode | Mode3D:
    """The wave with the largest `growth_rate`, among those that fit the model's lattice.

    A periodic axis of L sites holds the multiples of ``2 pi/L``, and one with walls those of ``pi/L``.
    On a large lattice a sample of them is tried, and a search climbs from the best. If the flat state
    is stable, this is the wave that decays most slowly. In 3D the result has an ``elevation`` too.

    Examples
    --------
    >>> from rtdask import Model
    >>> model = Model(shape=200, mean_density=75, hop_rate=10, tumble_rate=1,
    ...               interaction={"kind": "exclusion", "n_max": 100})
    >>> mode = fastest_mode(model)
    >>> round(mode.q, 3), round(mode.rate, 3)
    (0.503, 0.431)
    """
    return fastest_of(linearised(model, "fastest_mode"))


def fastest_of(linear: "Linearised | RuleWaves") -> Mode | Mode3D:
    model = linear.model
    if model.sites == 1:
        raise InputError("a lattice of one site holds no wave; use a larger shape")
    periods = np.where(lattice.wraps(model), 1, 2) * np.array(model.plane)
    highest = np.minimum(periods // 2, np.array(model.plane) - 1)

    def best_of(*along: np.ndarray) -> tuple[float, np.ndarray]:
        numbers = np.stack(np.meshgrid(*along), axis=-1).reshape(-1, len(along))
        numbers = numbers[numbers.any(axis=1) & (np.abs(numbers) <= highest).all(axis=1)]
        rates = linear.eigenvalues(2 * np.pi * numbers / periods).real.max(axis=1)
        return float(rates.max()), numbers[rates.argmax()]

    few = np.prod(highest + 1) <= MOST_MODES
    samples = MOST_MODES if few else {1: MOST_MODES, 2: 20, 3: 6}[int(np.count_nonzero(highest))]
    *across, xs = (_sample(top, samples) for top in highest)
    # Opposite waves grow alike, so half of them are enough.
    rate, best = best_of(*(np.union1d(-each, each) for each in across), xs)
    stride = 0 if few else max(1, np.abs(best).max() // 4)
    while stride:
        nearby, place = best_of(*(best[:, None] + stride * np.arange(-2, 3)))
        if nearby > rate + linear.rounding():
            rate, best = nearby, place
        else:
            stride //= 2
    # Waves that differ by whole turns from site to site are the same wave. Take the longest.
    images = best / periods + np.array(list(itertools.product((0, -1, 1), repeat=len(best))))
    images = 2 * np.pi * images @ np.linalg.inv(model.kind.metric)
    wave = images[np.linalg.norm(images, axis=1).round(9).argmin()]
    *rise, along_y, along_x = wave * (-1 if wave[-1] < 0 else 1)
    mode = Mode(float(np.linalg.norm(wave)), float(np.arctan2(along_y, abs(along_x))) + 0.0, rate)
    return Mode3D(*mode, float(np.arctan2(rise[0], np.hypot(along_y, along_x))) + 0.0) if rise else mode


def stability_boundary(model: ModelLike, density: ArrayLike | None = None) -> xr.DataArray:
    """The shortest run length, ``hop_rate / tumble_rate``, at which an endless flat state is unstable.

    For exclusion in 1D it is ``1 / (2 (1 - x)(2x - 1))``, with ``x = density / n_max``. For an
    isotropic kernel it is 0 inside the `spinodal`. It is infinite where no run length is unstable.
    It is found numerically, over all wave numbers, among run lengths from 0.001 to 100,000.

    Parameters
    ----------
    model : Model or Dataset
        Any kernel and laws, with the same rates on every site and for every heading.
    density : float or list of float, optional
        By default the model's mean density.

    Examples
    --------
    >>> from rtdask import Model
    >>> model = Model(shape=200, mean_density=75, hop_rate=10, tumble_rate=1,
    ...               interaction={"kind": "exclusion", "n_max": 100})
    >>> stability_boundary(model, [40, 60, 75]).values.round(3)
    array([ inf, 6.25, 4.  ])
    """
    model = paper_model(model, "stability_boundary")
    scope.isotropic_rates(model, "stability_boundary")
    linear = Linearised(model, "stability_boundary")
    rho = scope.densities(model, density)

    def unstable(density: float, run_length: float) -> bool:
        linear.hop, linear.tumble = np.full(model.directions, run_length), np.ones(model.directions)
        return linear.unstable_in_bulk(density)

    def boundary(density: float) -> float:
        first = next((i for i, length in enumerate(RUN_LENGTHS) if unstable(density, length)), None)
        if not first:
            return np.inf if first is None else 0.0
        short, long = RUN_LENGTHS[first - 1 : first + 1]
        while long - short > 1e-6 * long:
            middle = (short + long) / 2
            short, long = (short, middle) if unstable(density, middle) else (middle, long)
        return long

    return over_density(np.reshape([boundary(value) for value in rho.ravel()], rho.shape), rho, "run_length")


class Linearised:
    """The mean-field equations, linearised about a flat state."""

    def __init__(self, model: Model, what: str, continuum: bool = False) -> None:
        self.continuum = continuum
        scope.require_total_density_laws(model, what)
        scope.require_covered(
            model, what, ("passive_rate", "turn_rate", "tumble_duration", *BEYOND_THE_SQUARE)
        )
        if model.passive_rate.uniform is None:
            raise InputError(f"{what} needs a passive_rate that is the same on every site; use mean_field")
        self.model, self.passive = model, float(model.passive_rate.maximum[0])
        self.tumbles, self.turns, self.waking = lattice.changes_on_the_spot(model)
        self.hop, self.tumble = scope.uniform_rates(model, what)
        if not all(model.periodic):
            scope.isotropic_rates(model, f"between walls, {what}")
        if self.tumble.any() and not self.tumble.all():
            raise InputError(f"{what} needs every heading to tumble, or none; make tumble_rate positive")
        stay = 1 / self.tumble if self.tumble.all() else np.ones(model.directions)
        if model.turn_rate:
            count = model.directions
            changes = (1 / count - np.eye(count)) * self.tumble + self.turns[:count, :count]
            stay = np.linalg.solve(np.vstack([np.ones(count), changes[1:]]), np.eye(count)[0])
        self.running = stay / stay.sum()

    def shares(self, density: float) -> np.ndarray:
        """Of the particles in each state."""
        shares = lattice.at_rest_too(self.model, self.running)
        if self.model.tumble_duration:
            tumbling = self.running @ self.tumble * laws.tumble(self.model, density)
            shares[-1] = self.model.tumble_duration * tumbling
        return shares / shares.sum()

    def rounding(self) -> float:
        return ROUNDING * (
            self.hop.max() + self.tumble.max() + self.passive + abs(self.turns + self.waking).max()
        )

    def eigenvalues(self, waves: np.ndarray, density: float | None = None) -> np.ndarray:
        """``[wave, mode]``, for rows of `wave_vectors`. The density is by default the model's."""
        model, identity, continuum = self.model, np.eye(len(self.model.states)), self.continuum
        density = model.mean_density if density is None else density
        local = continuum and model.interaction.senses != "smooth"
        kappa = np.ones((len(waves), 1)) if local else laws.transform(model, waves)
        rho = density * self.shares(density)
        felt = lattice.at_rest_too(model, (rho[: model.directions] * kappa).T).T[:, :, None]

        def response(law: laws.Law) -> np.ndarray:
            return law(model, density) * identity + laws.slope(law, model, density) * felt

        phase = -1j * waves @ model.steps.T
        hops = self.hop / lattice.step_lengths(model) * (phase if continuum else np.expm1(phase))
        changes = self.tumbles * lattice.at_rest_too(model, self.tumble) + self.turns
        matrices = lattice.at_rest_too(model, hops.T).T[:, :, None] * response(laws.speed)
        matrices += changes @ response(laws.tumble) + self.waking
        if self.passive:
            turns = waves @ np.array([model.kind.steps[heading] for heading in model.kind.nearest]).T
            spreading = self.passive * ((turns if continuum else 2 * np.sin(turns / 2)) ** 2).sum(axis=1) / 2
            if model.interaction.hard_core:
                identity = laws.room(model, density) * identity + rho[:, None] / laws.cap(model)
            matrices -= spreading[:, None, None] * identity
        return np.linalg.eigvals(matrices)

    def unstable_in_bulk(self, density: float) -> bool:
        """Whether any wave grows on an endless lattice, from far beyond the run length down to one site."""
        run_length = self.hop.max() / self.tumble.max() if self.tumble.any() else 1
        reach = max(1, run_length / 10, max(laws.kernel(self.model).shape[1:]) / 10)
        if self.model.ndim == 1:
            sizes, angles = np.geomspace(1e-3 / reach, np.pi, 128), np.zeros(1)
        else:
            sizes, angles = np.geomspace(1e-3 / reach, np.pi * np.sqrt(2), 24), np.arange(8) * np.pi / 8
        waves = wave_vectors(self.model, *np.meshgrid(sizes, angles))
        return bool(self.eigenvalues(waves, density).real.max() > self.rounding())


def wave_vectors(model: Model, size: Any, angle: Any, elevation: Any = 0.0) -> np.ndarray:
    """``[wave, axis]``: the phase that each wave gains from one index to the next."""
    level = size * np.cos(elevation)
    in_space = np.broadcast_arrays(size * np.sin(elevation), level * np.sin(angle), level * np.cos(angle))
    return np.stack(in_space, axis=-1).reshape(-1, 3)[:, -len(model.plane) :] @ model.kind.metric


def _sample(top: int, count: int) -> np.ndarray:
    """Whole numbers from 0 to `top`, spread evenly and also by ratio."""
    spread = np.concatenate([np.linspace(0, top, count), np.geomspace(1, max(top, 1), count)])
    return np.unique(np.minimum(np.rint(spread), top).astype(np.int64))
