"""The general loop in plain Python: one attempt at a time, on the whole lattice.

The compiled loop gives exactly these bits. Every particle makes attempts at a rate that bounds the sum of its
reactions' rates. An attempt picks one reaction, and is accepted with the chance (true rate) / (its bound).
This is thinning: exact, with no time step.

Read `Lattice.attempt` first, which is the physics. `one_cell` and `many_cells` only decide which particle
makes the next attempt, and when. They use these words:

- A *slot* is a place in the list of particles. Attempts fall on slots, and one on an empty slot does nothing.
- The *action* is an attempt's 32 random bits. A *menu* says which reaction each action tries.
- A *source* is a reaction with no reactant. A site attempts it, in place of a particle.
- A *ceiling* is a count up to which the bounds on the rates hold.
"""

import collections
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdask.engine.boxes import grid
from rtdask.engine.general import blocks
from rtdask.engine.general.extras import PARTNERS, SITE, STATES, TIE
from rtdask.engine.general.loop import General
from rtdask.engine.general.menus import Layer, layer, source_slots
from rtdask.engine.general.pace import AT_FIRST, Counts
from rtdask.engine.random import addresses as at
from rtdask.engine.random.plain_python import draw, minus_log, mix
from rtdask.engine.random.sampling import poisson_at
from rtdask.errors import RunError
from rtdask.model.limits import RATE
from rtdask.model.rules.reactions import BySite, Count, Offset, Reactant, Reaction, Smooth, States
from rtdask.parsing import trees

Site = tuple[int, ...]
STOPPED, MIRRORED = "stopped", "mirrored"


@dataclass(eq=False)
class Particle:
    site: Site
    state: int | None
    """None once it has died, or before it is born."""
    name: int = 0
    """Its cell and its rank there."""
    moved: list[int] = field(default_factory=lambda: [0, 0, 0])


class Lattice:
    """The particles, with all that is recorded of them. `tracers` are given in order, by site and state."""

    def __init__(self, loop: General, counts: np.ndarray, tracers: Sequence[tuple[Site, int]] = ()) -> None:
        self.loop, self.process, self.geometry = loop, loop.process, loop.process.sites.geometry
        self.on: dict[Site, list[Particle]] = collections.defaultdict(list)
        for *at_site, state in np.argwhere(counts).tolist():
            site = tuple(at_site)
            self.on[site] += [Particle(site, state) for _ in range(counts[*site, state])]
        self.tracers: list[Particle] = []
        for site, state in tracers:
            self.tracers.append(
                next(each for each in self.on[site] if each.state == state and each not in self.tracers)
            )
        self.hops, self.events = np.zeros((*loop.shape, len(loop.steps)), int), [0] * len(self.process.rules)
        obstacles = self.process.sites.obstacles
        self.blocked = obstacles.at(*map(np.arange, loop.shape)) if obstacles else np.zeros(loop.shape, bool)

    def counts(self) -> np.ndarray:
        counts = np.zeros((*self.loop.shape, self.loop.states), int)
        for particle in itertools.chain(*self.on.values()):
            counts[*particle.site, particle.state] += 1
        return counts

    def listed(self, sites: list[Site], cell: int) -> list[Particle]:
        """By site and state. Among those that are alike, the tracers come first."""
        numbers = {tracer: number for number, tracer in enumerate(self.tracers)}
        found = [each for site in sites for each in self.on[site]]
        found.sort(key=lambda each: (each.site, each.state, numbers.get(each, len(numbers))))
        for rank, particle in enumerate(found):
            particle.name = cell << 32 | rank
        return found

    def fullest(self, sites: Any = None) -> Counts:
        sites = list(self.on) if sites is None else sites
        return tuple(
            max((self.count(states, site) for site in sites), default=0) for states in self.process.counted
        )

    def step(self, site: Site, offset: Offset) -> Any:
        """The site at an offset, or STOPPED or MIRRORED."""
        along = zip(site, offset, self.geometry.shape, self.geometry.periodic, strict=True)
        to = tuple((a + b) % side if wraps else a + b for a, b, side, wraps in along)
        walls = [
            mirror
            for a, side, mirror in zip(to, self.geometry.shape, self.geometry.reflecting, strict=True)
            if a // side
        ]
        if walls:
            return MIRRORED if all(walls) else STOPPED
        return STOPPED if self.blocked[to] else to

    def count(self, states: States, site: Any) -> int:
        return sum(each.state in states for each in self.on.get(site, ()))

    def value(self, leaf: Any, site: Site, time: float) -> Any:
        if isinstance(leaf, BySite):
            return self.process.sites.values(leaf.tree, tuple(np.array([each]) for each in site)).flat[0]
        if not isinstance(leaf, Count | Smooth):
            return np.float64(time)
        centre = self.step(site, leaf.offset)
        if isinstance(leaf, Count) or centre in (STOPPED, MIRRORED):
            return np.float64(self.count(leaf.states, centre))
        around = leaf.kernel.offsets.items()
        return (
            np.float64(sum(weight * self.count(leaf.states, self.step(centre, to)) for to, weight in around))
            * leaf.kernel.unit
        )

    def attempt(
        self, menu: Layer, actor: Particle | list[Site], action: int, seed: int, time: float
    ) -> tuple[Reaction, list[Particle], list[Particle]] | None:
        """A source's `actor` is the sites of its cell. Returns the event, its reactants, and its newborn."""
        if isinstance(actor, list):
            site, entries = (
                self.step(actor[extra(seed, SITE) % len(actor)], self.geometry.here),
                menu.entries[None],
            )
        else:
            site, entries = actor.site, [] if actor.state is None else menu.entries.get(actor.state, [])
        # Choose the reaction, and see whether the walls and the room on the sites allow it.
        entry = next((each for each in entries if each.start <= action < each.stop), None)
        if entry is None or site == STOPPED:
            return None
        reaction = self.process.reactions[entry.reaction]
        other = self.step(site, reaction.other)
        if other == STOPPED or (other == MIRRORED and reaction.reflected is None):
            return None
        if any(self.value(count, site, time) > most for count, most in reaction.room):
            return None
        # Work out its rate. `choices` is the number of ways to find its other reactants.
        choices, rate = (
            float(trees.evaluate(tree, lambda leaf: self.value(leaf, site, time)))
            for tree in (reaction.choices, reaction.rate)
        )
        if choices and not 0 <= rate <= RATE and not entry.floor:
            raise RunError(f"the rate of the rule `{self.process.rules[reaction.rule]}` is {rate}")
        if not (choices and 0 <= rate <= RATE):
            return None
        # Accept it if the action is below the rate's level. More random bits settle a tie.
        level = max(min(rate * choices * reaction.share, entry.top) - entry.floor, 0) * entry.scale
        if (action - entry.start, (extra(seed, TIE) >> 11) / 2**53) >= divmod(level, 1):
            return None
        self.events[reaction.rule] += 1
        if other == MIRRORED:
            assert isinstance(actor, Particle)
            actor.state = reaction.reflected
            return reaction, [actor], []
        reactants = [] if isinstance(actor, list) else [actor, *self.partners(reaction, actor, seed)]
        return reaction, reactants, self.make(reaction, site, reactants, seed)

    def partners(self, reaction: Reaction, actor: Particle, seed: int) -> list[Particle]:
        """Each that matches draws a number, and the least wins. If one wins twice, all draw again."""
        turns = itertools.count(PARTNERS)

        def winner(term: Reactant) -> Particle:
            own, there = extra(seed, next(turns)), self.on[self.step(actor.site, term.offset)]
            matching = (each for each in there if each is not actor and each.state in term.states)
            return min(matching, key=lambda each: extra(own, each.name))

        while reaction.finds_partners:
            if len(set(chosen := [winner(term) for term in reaction.reactants[1:]])) == len(chosen):
                return chosen
        return []

    def make(self, reaction: Reaction, site: Site, reactants: list[Particle], seed: int) -> list[Particle]:
        def drawn(options: States, term: int) -> int | None:
            return options[extra(seed, STATES + term) % len(options)] if options else None

        for k, (particle, term) in enumerate(zip(reactants, reaction.reactants, strict=False)):
            if fate := term.fate:
                assert particle.state is not None
                self.on[particle.site].remove(particle)
                if fate.step:
                    self.hops[*particle.site, self.process.hop_kind(particle.state, fate.step)] += 1
                    particle.moved = [
                        a + b for a, b in zip(particle.moved, self.geometry.steps[fate.step], strict=False)
                    ]
                particle.site = self.step(site, fate.offset)
                particle.state = drawn(fate.becomes[term.states.index(particle.state)], k)
                self.on[particle.site] += [] if particle.state is None else [particle]
        born = [
            Particle(self.step(site, each.offset), drawn(each.states, k))
            for k, each in enumerate(reaction.births, len(reactants))
        ]
        for particle in born:
            self.on[particle.site].append(particle)
        return born


def run(lattice: Lattice, key: at.Key, time: float) -> Lattice:
    """From time 0."""
    loop = lattice.loop
    last, fraction = loop.epochs.locate(time)
    for epoch in range(0 if loop.frozen else last + 1):
        (one_cell if loop.cell is None else many_cells)(
            lattice, key, epoch, fraction if epoch == last else 1.0
        )
    return lattice


def one_cell(lattice: Lattice, key: at.Key, epoch: int, fraction: float) -> None:
    """Run a fraction of an epoch with one stream of attempts.

    The outer loop makes *rounds*, in each of which the ceilings and the bounds are fixed. The next loop makes
    *blocks* of time, in each of which the number of slots is fixed too, so attempts come at a constant rate.
    """
    loop, pace, numbers = lattice.loop, lattice.loop.pace, itertools.count()
    sites = list(np.ndindex(loop.shape))
    particles, start, goal, clock = (
        lattice.listed(sites, 0),
        loop.epochs.start_of(epoch),
        fraction * loop.duration,
        0.0,
    )
    while clock < goal:
        since, until = pace.stretch(
            lattice.fullest(), len(particles) + loop.sites, start, loop.duration, clock
        )
        span = (start + since, start + until) if loop.process.is_timed else AT_FIRST
        ceilings = pace.ceilings(lattice.fullest(), span)
        menu = layer(loop.process, pace.bounds(ceilings, span), quick=True, sites=loop.sites)
        sources = source_slots(menu, loop.sites)
        budget = 2**62 if all(pace.steady) else blocks.round_attempts(len(particles), loop.sites)
        while clock < until and budget > 0:
            if not menu.rate or not len(particles) + sources:
                clock = until
                break
            sizes = blocks.SIZES[: blocks.TIMED + 1] if loop.process.is_timed else blocks.SIZES
            slots, size, block = len(particles), sizes[-1], next(numbers)
            if loop.has_births:
                slots += blocks.FEWEST_SPARE + min(len(particles) >> blocks.SPARE_SHIFT, blocks.MOST_SPARE)
                size = max(each for each in sizes if each <= max(len(particles), sizes[0]))
            length = size / ((slots + sources) * menu.rate)
            began, clock = clock, min(clock + length, until)
            for number, (part, words) in enumerate(block_of_attempts(key, epoch, block, size)):
                if (time := began + length * part) >= min(goal, until) < began + length:
                    break
                who, action = pick(words, slots + sources)
                budget, seed = budget - 1, seed_at(key, epoch, block >> 32, number, block % 2**32)
                if who - sources >= len(particles):
                    continue
                actor = sites if who < sources else particles[who - sources]
                if not (event := lattice.attempt(menu, actor, action, seed, start + time)):
                    continue
                _, reactants, born = event
                # The last particle takes the slot of each that died, and the newborn go at the end.
                for rank in sorted((each.name for each in reactants if each.state is None), reverse=True):
                    particles[rank], particles[-1].name = particles[-1], rank
                    particles.pop()
                for particle in born:
                    particle.name = len(particles)
                    particles.append(particle)
                # A count above its ceiling ends the round, and a list that outgrows its slots ends the block.
                if any(map(int.__gt__, lattice.fullest([each.site for each in reactants + born]), ceilings)):
                    budget, clock = 0, min(time, until)
                    break
                if len(particles) > slots:
                    clock = min(time, until)
                    break
            if clock >= goal:
                return


def block_of_attempts(
    key: at.Key, epoch: int, block: int, size: int
) -> Iterator[tuple[float, tuple[int, ...]]]:
    """How far through the block each is, and its two random words."""

    def words(purpose: int, number: int) -> tuple[int, ...]:
        return draw(key, purpose, number // 2, block % 2**32, epoch, block >> 32)[number % 2 * 2 :][:2]

    total = poisson_at(key, at.BLOCK, float(size), block % 2**32, epoch, block >> 32)
    gaps = (
        minus_log(((a << 20 | b >> 12) + 0.5) / 2**52)
        for a, b in (words(at.SPACING, i) for i in range(total + 1))
    )
    *times, end = itertools.accumulate(gaps)
    return ((time / end, words(at.TRY, number)) for number, time in enumerate(times))


def many_cells(lattice: Lattice, key: at.Key, epoch: int, fraction: float) -> None:
    """Run a fraction of an epoch with a stream of attempts for each cell, merged by their times.

    Each cell draws attempts for its own slots, whatever becomes of the particles in them. An attempt here is
    ``(time, menu, cell, number, slot, action, first slot for its newborn)``. The menu is named ``(-1,)`` for
    ordinary attempts, ``()`` for potential births, and ``(rule, level)`` for a layer of higher rates.
    """
    loop, streams = lattice.loop, lattice.loop.streams
    assert loop.cell is not None
    start, tick = loop.epochs.start_of(epoch), loop.duration / loop.ticks
    boxes = grid(*([*range(0, side, loop.cell), side] for side in loop.shape))
    areas = [list(itertools.product(*(range(*span) for span in box.spans))) for box in boxes]
    slots = [lattice.listed(area, cell) for cell, area in enumerate(areas)]
    births = [
        (time, (), cell, number, parent, action, child)
        for cell, area in enumerate(areas)
        for number, (time, parent, action, child) in enumerate(
            potential_births(loop, key, epoch, cell, slots[cell], len(area))
        )
    ]

    def attempts_of(menu: Layer, since: int) -> Iterator[tuple[Any, ...]]:
        own = at.layer_key(key, *menu.name)
        for cell, now in itertools.product(range(len(boxes)), range(since >> at.STAMP_BITS, loop.ticks)):
            mean = len(slots[cell]) * (menu.rate * tick)
            for number in range(poisson_at(own, at.TOTAL, mean, cell, epoch, now)):
                a, b, stamp, _ = draw(own, at.ATTEMPT, number, cell, epoch, now)
                if (time := now << at.STAMP_BITS | stamp) >= since:
                    yield (
                        time,
                        (menu.name if menu.name[1] else (-1,)),
                        cell,
                        number,
                        *pick((a, b), len(slots[cell])),
                        0,
                    )

    menus, due = {(-1,): streams.first, (): streams.births}, [*attempts_of(streams.first, 0)]
    due, time, fullest = due + births, -1, None
    span = (start, start + fraction * loop.duration) if loop.process.is_timed else AT_FIRST
    while True:
        if fullest != (fullest := lattice.fullest()):  # Add the layers that the counts now call for.
            for menu in streams.layers(loop.pace.bounds(fullest, span))[2:]:
                if menu.name not in menus:
                    menus[menu.name] = menu
                    due += attempts_of(menu, time + 1)
            due.sort(key=lambda each: (each[0], each[1] != (-1,), *each[1:4]), reverse=True)
        if not due or due[-1][0] >= int(fraction * (loop.ticks << at.STAMP_BITS)):
            return
        time, name, cell, _, who, action, child = due.pop()
        now, stamp = divmod(time, 2**at.STAMP_BITS)
        seed, when = seed_at(key, epoch, now, stamp, action), start + tick * (now + stamp / 2**at.STAMP_BITS)
        if event := lattice.attempt(
            menus[name], areas[cell] if who < 0 else slots[cell][who], action, seed, when
        ):
            for rank, particle in enumerate(event[2], child):
                slots[cell][rank], particle.name = particle, cell << 32 | rank


def potential_births(
    loop: General, key: at.Key, epoch: int, cell: int, slots: list[Particle], sites: int
) -> Iterator[tuple[int, int, int, int]]:
    """For each: its time, its parent's slot or -1, its action, and the first empty slot that it adds."""
    tick, births, time = loop.duration / loop.ticks, loop.streams.births, 0.0
    of_a_slot, of_a_site = births.rate * tick, births.source_rate * tick
    for number in itertools.count():
        if not (rate := len(slots) * of_a_slot + sites * of_a_site):
            return
        a, b, action, d = draw(key, at.BIRTH, number, cell, epoch)
        if (time := time + minus_log(((d << 12 | b % 4096) + 0.5) / 2**44) / rate) >= loop.ticks:
            return
        share = (a << 20 | b >> 12) / 2**52 * rate
        parent = min(int(share / of_a_slot), len(slots) - 1) if share < len(slots) * of_a_slot else -1
        yield int(time * 2**at.STAMP_BITS), parent, action, len(slots)
        slots += [Particle((), None) for _ in range(loop.streams.litter)]


def pick(words: tuple[int, ...], slots: int) -> tuple[int, int]:
    """One of the slots, and an action."""
    return divmod((words[0] << 32 | words[1]) * slots >> 32, 2**32)


def seed_at(key: at.Key, epoch: int, tick: int, first: int, second: int) -> int:
    a, b, _, _ = draw(key, at.EXTRA, first, second, epoch, tick)
    return a << 32 | b


def extra(seed: int, number: int) -> int:
    return mix((seed + (number + 1) * 0x9E3779B97F4A7C15) % 2**64)
