"""The exact master equation of a tiny system, built from the dynamics alone.

It shares no code with rtdask, so that it can judge both the engine and the theory. Rates and laws are
plain Python functions. A site is a tuple, `(x,)` or `(y, x)`, and a heading is its name.

>>> ring = Chain((4,), 2, hop_rate=1, tumble_rate=1, interaction=exclusion(1))
>>> ring.counts.shape  # state, heading, x
(24, 2, 4)
>>> np.tensordot(ring.stationary(), ring.counts, 1).sum(axis=0).round(6).tolist()
[0.5, 0.5, 0.5, 0.5]
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

STEPS = {
    2: {"right": (1,), "left": (-1,)},
    4: {"right": (0, 1), "up": (1, 0), "left": (0, -1), "down": (-1, 0)},
    8: {
        "right": (0, 1),
        "up_right": (1, 1),
        "up": (1, 0),
        "up_left": (1, -1),
        "left": (0, -1),
        "down_left": (-1, -1),
        "down": (-1, 0),
        "down_right": (-1, 1),
    },
}


@dataclass(frozen=True)
class Crowding:
    """`kernel(heading, step)` maps offsets to the weights with which a particle feels their counts."""

    n_max: float
    kernel: Callable
    speed: Callable = lambda n: 1
    tumble: Callable = lambda n: 1
    same_heading: Callable = lambda heading, n: 1
    hard_core: bool = False


FREE = Crowding(math.inf, lambda heading, step: {})


def _floored(n_max, kernel, laws):
    return Crowding(n_max, kernel, **{"speed": lambda n: max(1 - n / n_max, 1 / n_max)} | laws)


def exclusion(n_max, **laws):
    """`laws` may be `speed(n)` and `tumble(n)`, here and below."""
    laws = {"speed": lambda n: 1 - n / n_max} | laws
    return Crowding(n_max, lambda heading, step: {step: 1}, hard_core=True, **laws)


def zero_range(n_max, **laws):
    """It also takes `same_heading(heading, n)`."""
    return _floored(n_max, lambda heading, step: {(0,) * len(step): 1}, laws)


def gaussian(n_max, k, **laws):
    reach = math.ceil(3 * math.sqrt(k / 2))

    def weights(heading, step):
        offsets = itertools.product(range(-reach, reach + 1), repeat=len(step))
        return {offset: math.exp(-sum(part**2 for part in offset) / k) for offset in offsets}

    return _floored(n_max, weights, laws)


def kernel(n_max, weights, **laws):
    """`weights` is a centred nested list, or a dict of them by heading in which `default` covers the rest."""

    def by_offset(heading, step):
        array = np.array(
            weights.get(heading, weights.get("default")) if isinstance(weights, dict) else weights
        )
        return {
            tuple(place - side // 2 for place, side in zip(index, array.shape, strict=True)): float(weight)
            for index, weight in np.ndenumerate(array)
        }

    return _floored(n_max, by_offset, laws)


class Chain:
    """The continuous-time Markov chain over `counts[heading, *shape]`.

    `hop_rate` and `tumble_rate` are numbers or functions of `(heading, *site)`. `periodic` is one bool,
    or one for each axis. `counts[state]` lists the states, and `generator[new, old]` holds the rates.

    `passive_rate` is a number or a function of the site, and `turn_rate` is (counterclockwise, clockwise).
    `stopping` is like `periodic`, and `blocked` lists sites. With a `tumble_duration`, the last heading of
    `counts` is "resting".
    """

    def __init__(
        self,
        shape,
        particles,
        *,
        hop_rate,
        tumble_rate,
        periodic=True,
        directions=None,
        interaction=FREE,
        passive_rate=0,
        turn_rate=(0, 0),
        tumble_duration=0,
        stopping=False,
        blocked=(),
    ):
        self.shape = tuple(shape)
        self.periodic = (periodic,) * len(shape) if isinstance(periodic, bool) else tuple(periodic)
        self.steps = STEPS[directions or (2 if len(shape) == 1 else 8)]
        self.hop_rate = hop_rate if callable(hop_rate) else lambda *_: hop_rate
        self.tumble_rate = tumble_rate if callable(tumble_rate) else lambda *_: tumble_rate
        self.interaction = interaction
        self.passive_rate = passive_rate if callable(passive_rate) else lambda *_: passive_rate
        self.turn_rate, self.tumble_duration, self.blocked = turn_rate, tumble_duration, set(blocked)
        self.stopping = (stopping,) * len(shape) if isinstance(stopping, bool) else tuple(stopping)
        labels = [*self.steps, "resting"] if tumble_duration else list(self.steps)
        places = sorted(itertools.product(labels, set(np.ndindex(self.shape)) - self.blocked))
        self.states = [
            state
            for state in itertools.combinations_with_replacement(places, particles)
            if not interaction.hard_core or all(n <= interaction.n_max for n in _occupation(state).values())
        ]
        self.counts = np.zeros((len(self.states), len(labels), *self.shape), np.int64)
        for index, state in enumerate(self.states):
            for heading, site in state:
                self.counts[index, labels.index(heading), *site] += 1

    def _shifted(self, site, offset):
        """The site at this offset, or None if it is beyond a wall."""
        moved = []
        for place, step, side, periodic in zip(site, offset, self.shape, self.periodic, strict=True):
            if not periodic and not 0 <= place + step < side:
                return None
            moved.append((place + step) % side)
        return tuple(moved)

    @functools.cached_property
    def _felt(self):
        """For each heading and site, the weight with which every site's count is felt."""
        felt = {}
        for heading, step in self.steps.items():
            weights = self.interaction.kernel(heading, step)
            total = sum(weights.values())
            for site in np.ndindex(self.shape):
                felt[heading, site] = Counter()
                for offset, weight in weights.items():
                    felt[heading, site][self._shifted(site, offset)] += weight / total
        return felt

    def _moves(self, state, heading, site):
        """What one particle can become, and at what rate."""
        laws, occupation = self.interaction, _occupation(state)
        for step in STEPS[2 * len(self.shape)].values():
            if (arrival := self._shifted(site, step)) is not None and arrival not in self.blocked:
                room = 1 - occupation[arrival] / laws.n_max if laws.hard_core else 1
                if room:
                    yield (heading, arrival), self.passive_rate(*site) * room
        if heading == "resting":
            for new in self.steps:
                yield (new, site), 1 / self.tumble_duration / len(self.steps)
            return
        step, names = self.steps[heading], list(self.steps)
        n = min(
            sum(self._felt[heading, site][other] * count for other, count in occupation.items()), laws.n_max
        )
        factor = laws.same_heading(heading, min(state.count((heading, site)), laws.n_max))
        for new in self.steps:
            rate = self.tumble_rate(heading, *site) * laws.tumble(n) * factor / len(self.steps)
            yield ("resting" if self.tumble_duration else new, site), rate
        for turn, rate in zip((1, -1), self.turn_rate, strict=True):
            yield (names[(names.index(heading) + turn) % len(names)], site), rate * laws.tumble(n) * factor
        hop = self.hop_rate(heading, *site) * laws.speed(n) * factor / math.hypot(*step)
        arrival = self._shifted(site, step)
        edges = zip(site, step, self.shape, self.stopping, strict=True)
        if arrival in self.blocked or any(stops and not 0 <= at + by < side for at, by, side, stops in edges):
            return
        if arrival is None:
            backwards = tuple(-part for part in step)
            yield (next(name for name, other in self.steps.items() if other == backwards), site), hop
        elif not laws.hard_core or occupation[arrival] < laws.n_max:
            yield (heading, arrival), hop

    @functools.cached_property
    def generator(self):
        number = {state: index for index, state in enumerate(self.states)}
        entries = Counter()
        for old, state in enumerate(self.states):
            for which, particle in enumerate(state):
                for moved, rate in self._moves(state, *particle):
                    new = number[tuple(sorted([*state[:which], moved, *state[which + 1 :]]))]
                    if new != old and rate > 0:
                        entries[new, old] += rate
                        entries[old, old] -= rate
        rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
        size = len(self.states)
        return sparse.csc_array((np.array(list(entries.values()), float), (rows, columns)), (size, size))

    def index(self, counts):
        """The number of each state in `counts[..., heading, *shape]`. An impossible one is a KeyError."""
        counts = np.asarray(counts, np.int64)
        number = {state.tobytes(): index for index, state in enumerate(self.counts)}
        rows = np.ascontiguousarray(counts).reshape(-1, self.counts[0].size)
        return np.array([number[row.tobytes()] for row in rows]).reshape(counts.shape[: -1 - len(self.shape)])

    def certain(self, counts):
        """The distribution that is sure of one state."""
        return (np.arange(len(self.states)) == self.index(counts)).astype(float)

    def random_start(self):
        """Uniform sites and headings; under exclusion, a uniform choice among `n_max` places to a site."""
        weights = []
        for state in self.states:
            ways = 1 / math.prod(map(math.factorial, Counter(state).values()))
            ways *= all(heading != "resting" for heading, _ in state)
            if self.interaction.hard_core:
                ways *= math.prod(math.perm(self.interaction.n_max, n) for n in _occupation(state).values())
            weights.append(ways)
        return np.array(weights) / sum(weights)

    def at(self, time, start):
        """The distribution at this time, from the distribution `start`."""
        return np.maximum(linalg.expm_multiply(self.generator * time, start), 0)

    def stationary(self):
        """The steady state. It is an error if there is more than one."""
        count, component = csgraph.connected_components(self.generator != 0, connection="strong")
        new, old = self.generator.nonzero()
        if count - len(set(component[old][component[new] != component[old]])) != 1:
            raise ValueError("the steady state is not unique")
        system = sparse.vstack([np.ones((1, len(self.states))), self.generator.tocsr()[1:]], format="csc")
        return np.atleast_1d(linalg.spsolve(system, np.eye(len(self.states), 1)))


def _occupation(state):
    return Counter(site for _, site in state)
