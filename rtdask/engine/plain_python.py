"""The engine in plain Python: one attempt at a time, on the whole lattice.

The compiled loops give exactly these bits. Tests hold them to that, and hold this to the master equation.

Every particle makes attempts at the rate `Rules.bound`. An attempt makes one of `Rules.moves`, with
probability (its true rate) / bound, or does nothing. This is uniformisation: exact, with no time step.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from rtdask.engine.addresses import ATTEMPT, PAIR, STAMP_BITS
from rtdask.engine.moves import ANY
from rtdask.engine.rules import CERTAIN, Rules
from rtdask.engine.sampling import attempts_before, count_attempts, new_path

Key = tuple[int, int]
Particle = list[int]
"""``[y, x, state]``."""
Attempt = tuple[Particle, int]
"""Who tries, and 32 random bits."""


def state_at(rules: Rules, key: Key, counts: np.ndarray, time: float) -> np.ndarray:
    """The ``counts[y, x, state]`` at `time`, from those at time 0."""
    counts = counts.astype(np.int64)
    chances = np.broadcast_to(rules.chances(*map(np.arange, rules.plane)), rules.plane + rules.scale.shape)
    last, fraction = rules.locate(time)
    attempts = one_cell if rules.cell is None else many_cells
    for epoch in range(last + 1 if rules.bound else 0):
        for particle, action in attempts(rules, key, counts, epoch, fraction if epoch == last else 1.0):
            after = outcome(rules, chances, counts, particle, action)
            counts[tuple(particle)] -= 1
            particle[:] = after
            counts[tuple(particle)] += 1
    return counts


def outcome(
    rules: Rules, chances: np.ndarray, counts: np.ndarray, particle: Particle, action: int
) -> Particle:
    """Where one attempt leaves a particle."""
    y, x, state = particle
    # Each move has a slot as wide as its greatest chance, and its laws shut the far end of that.
    # Moves that travel have theirs from the bottom of the range up, and the others from the top down.
    place = {True: action // 2, False: CERTAIN - 1 - action // 2}
    for move, width in zip(rules.moves, chances[y, x, :, state].tolist(), strict=True):
        within, chance = place[move.travels], width
        place[move.travels] -= width
        if not 0 <= within < width:
            continue
        if move.law is not None:
            chance = scaled(chance, move.law, sensed_level(rules, counts, particle, move.ahead[state]))
        if move.same_heading is not None:
            chance = scaled(chance, move.same_heading[state], counts[y, x, state])
        if within < chance:
            arrival = site(rules, y + move.steps[state][0], x + move.steps[state][1])
            if arrival is None:
                return [y, x, move.at_wall[state]]
            return [*arrival, action % rules.headings if move.becomes[state] == ANY else move.becomes[state]]
    return particle


def scaled(chance: int, law: np.ndarray, level: int) -> int:
    return chance * int(law[min(level, len(law) - 1)]) // CERTAIN


def sensed_level(rules: Rules, counts: np.ndarray, particle: Particle, ahead: tuple[int, int]) -> int:
    """The density that a particle senses, as an index into the laws."""
    y, x, state = particle

    def count(dy: int, dx: int) -> int:
        there = site(rules, y + dy, x + dx)
        return int(counts[there].sum()) if there else 0

    if rules.weights is None:
        return count(*ahead) if rules.senses == "arrival" else count(0, 0)
    weights = rules.weights[state % len(rules.weights)]
    ry, rx = (side // 2 for side in weights.shape)
    total = sum(int(weight) * count(j - ry, i - rx) for (j, i), weight in np.ndenumerate(weights))
    return (total + (1 << rules.level_shift) // 2) >> rules.level_shift


def site(rules: Rules, y: int, x: int) -> tuple[int, int] | None:
    """A site, wrapped onto the lattice; None beyond a wall."""
    ny, nx = rules.plane
    if (rules.periodic[0] or 0 <= y < ny) and (rules.periodic[1] or 0 <= x < nx):
        return int(y % ny), int(x % nx)
    return None


def one_cell(rules: Rules, key: Key, counts: np.ndarray, epoch: int, until: float) -> Iterator[Attempt]:
    """An epoch's attempts on a lattice of one cell. Only their number depends on time."""
    particles = listed(counts, 0, 0)
    total = count_attempts(key, len(particles) * rules.attempts_per_tick, 0, epoch, 0)
    for i in range(attempts_before(key, epoch, total, until, new_path()) if until < 1 else total):
        words = draw(key, PAIR, i // 2 % 2**32, i // 2 // 2**32, epoch)
        yield pick(particles, words[2:] if i % 2 else words[:2])


def many_cells(rules: Rules, key: Key, counts: np.ndarray, epoch: int, until: float) -> Iterator[Attempt]:
    """An epoch's attempts: a stream for the particles that start it in each cell, merged by stamp."""
    assert rules.cell is not None
    attempts = {}
    corners = itertools.product(*(range(0, side, rules.cell) for side in rules.plane))
    for cell, (y, x) in enumerate(corners):
        particles = listed(counts[y : y + rules.cell, x : x + rules.cell], y, x)
        for tick in range(rules.ticks):
            for i in range(count_attempts(key, len(particles) * rules.attempts_per_tick, cell, epoch, tick)):
                words = draw(key, ATTEMPT, i, cell, epoch, tick)
                stamp = (tick << STAMP_BITS) + words[2]
                if stamp < int(until * (rules.ticks << STAMP_BITS)):
                    attempts[stamp, cell, i] = pick(particles, words[:2])
    return (attempts[order] for order in sorted(attempts))


def listed(counts: np.ndarray, top: int, left: int) -> list[Particle]:
    return [[top + y, left + x, state] for (y, x, state), n in np.ndenumerate(counts) for _ in range(n)]


def pick(particles: list[Particle], words: tuple[int, ...]) -> Attempt:
    who, rest = divmod((words[0] * 2**32 + words[1]) * len(particles), 2**64)
    return particles[who], rest // 2**32


def draw(key: Key, purpose: int, first: int, second: int, epoch: int, tick: int = 0) -> tuple[int, ...]:
    """The four random words at an address of `addresses`."""
    return philox(first, second, epoch % 2**32, purpose << 28 | tick << 12 | epoch >> 32, key)


def philox(a: int, b: int, c: int, d: int, key: Key) -> tuple[int, ...]:
    k0, k1 = key
    for _ in range(10):
        p, q = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = q >> 32 ^ b ^ k0, q % 2**32, p >> 32 ^ d ^ k1, p % 2**32
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d
