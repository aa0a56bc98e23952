"""`method: events` in plain Python. The compiled loop gives exactly these bits.

Only *mobile* particles attempt hops, and every particle attempts tumbles, each at that move's own bound.
One that is not mobile faces a full site, so its hop rate is 0 and nothing is lost. Between events the total
rate is constant, so the wait is exponential: this is kinetic Monte Carlo, with thinning for laws and rates.
"""

import itertools
import math
from collections import defaultdict

import numpy as np

from rtdask.engine.addresses import EVENT
from rtdask.engine.plain_python import Key, draw, listed, scaled, sensed_level, site
from rtdask.engine.rules import Rules
from rtdask.engine.waits import LOG_TWO, ROOT_HALF, SERIES, WAIT_BITS

HOP, TUMBLE = range(2)


def state_at(rules: Rules, key: Key, counts: np.ndarray, time: float) -> np.ndarray:
    """The ``counts[y, x, state]`` at `time`, from those at time 0."""
    counts = counts.astype(np.int64)
    last, fraction = rules.locate(time)
    for epoch in range(last + 1 if rules.bound else 0):
        Epoch(rules, counts).run(key, epoch, fraction if epoch == last else 1.0)
    return counts


class Epoch:
    """It changes `counts`. Particles are known by their places in a list that is made from those."""

    def __init__(self, rules: Rules, counts: np.ndarray) -> None:
        self.rules, self.counts, self.particles = rules, counts, listed(counts, 0, 0)
        table = rules.chances(*map(np.arange, rules.plane))
        self.chances = np.broadcast_to(table, rules.plane + rules.scale.shape)
        self.mobile: list[int] = []
        self.waiting: dict[tuple[int, int] | None, list[int]] = defaultdict(list)
        for who in range(len(self.particles)):
            self.file(who)

    def run(self, key: Key, epoch: int, until: float) -> None:
        assert self.rules.move_bounds
        hop_rate, tumble_rate = (bound * self.rules.duration for bound in self.rules.move_bounds)
        now, tumbles = 0.0, len(self.particles) * tumble_rate
        for event in itertools.count():
            a, b, action, d = draw(key, EVENT, event % 2**32, event // 2**32, epoch)
            hops = len(self.mobile) * hop_rate
            wait = minus_log((d * 4096 + b % 4096 + 0.5) / 2**WAIT_BITS)
            if hops + tumbles == 0 or (now := now + wait / (hops + tumbles)) >= until:
                return
            choice = (a * 2**20 + b // 4096) / 2**52 * (hops + tumbles)
            if choice < hops:
                self.hop(min(int(choice * (1 / hop_rate)), len(self.mobile) - 1), action)
            else:
                self.tumble(min(int((choice - hops) * (1 / tumble_rate)), len(self.particles) - 1), action)

    def hop(self, slot: int, action: int) -> None:
        who = self.mobile[slot]
        (y, x, state), target = self.particles[who], self.ahead(who)
        if self.is_blocked(who):
            self.waiting[target].append(who)
            self.mobile[slot] = self.mobile[-1]
            self.mobile.pop()
        elif self.succeeds(who, HOP, action):
            if target is None:
                self.change(who, y, x, self.rules.moves[HOP].at_wall[state])
            else:
                self.change(who, *target, state)
                self.mobile += reversed(self.waiting.pop((y, x), []))

    def tumble(self, who: int, action: int) -> None:
        if self.succeeds(who, TUMBLE, action):
            (y, x, _), queue = self.particles[who], self.waiting[self.ahead(who)]
            self.change(who, y, x, action % self.rules.headings)
            if who in queue:
                queue.remove(who)
                self.file(who)

    def file(self, who: int) -> None:
        (self.waiting[self.ahead(who)] if self.is_blocked(who) else self.mobile).append(who)

    def ahead(self, who: int) -> tuple[int, int] | None:
        y, x, state = self.particles[who]
        dy, dx = self.rules.moves[HOP].steps[state]
        return site(self.rules, y + dy, x + dx)

    def is_blocked(self, who: int) -> bool:
        return (target := self.ahead(who)) is not None and self.counts[target].sum() == self.rules.capacity

    def succeeds(self, who: int, row: int, action: int) -> bool:
        y, x, state = particle = self.particles[who]
        move, chance = self.rules.moves[row], int(self.chances[y, x, row, state])
        if move.law is not None:
            chance = scaled(
                chance, move.law, sensed_level(self.rules, self.counts, particle, move.ahead[state])
            )
        return action // 2 < chance

    def change(self, who: int, *after: int) -> None:
        self.counts[tuple(self.particles[who])] -= 1
        self.particles[who] = list(after)
        self.counts[after] += 1


def minus_log(number: float) -> float:
    m, power = math.frexp(number)
    if m < ROOT_HALF:
        m, power = 2 * m, power - 1
    s, series = (m - 1) / (m + 1), SERIES[0]
    for term in SERIES[1:]:
        series = series * (s * s) + term
    return -(power * LOG_TWO + s * series)
