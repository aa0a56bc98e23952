"""The streams of attempts on a lattice of many cells. They are fixed by the model, and never by the state.

The first has every reaction that makes no new particle. The second has *potential births*:
each opens spare places in the list of particles, which it fills if it is accepted. A rate that passes its
first bound gets further layers, each of which doubles that bound. A layer above every rate that occurs would
accept nothing, so it changes no bit whether a tile draws it.
"""

import functools
import math

from rtdask.engine.general.menus import Layer, layer
from rtdask.engine.general.pace import AT_FIRST, Bounds, Pace


class Streams:
    def __init__(self, pace: Pace) -> None:
        self.pace, self.process = pace, pace.process
        reactions = self.process.reactions
        self.litter = max((len(each.births) for each in reactions), default=0)
        """Places that a potential birth opens."""
        self.edges = tuple(
            0.0 if each.births else self._edge(number) for number, each in enumerate(reactions)
        )
        self.first = layer(self.process, self.edges, quick=True)
        of_births = [bound if each.births else 0.0 for each, bound in zip(reactions, pace.ever, strict=True)]
        self.births = layer(self.process, of_births)
        self._above = functools.cache(self._layer_above)

    def _edge(self, reaction: int) -> float:
        """Its first bound, which is above 0 if its rate ever is."""
        pace = self.pace
        if pace.ever[reaction] <= 2 * pace.usual[reaction] or pace.steady[reaction]:
            return pace.ever[reaction]
        for power in range(54):
            ceilings = pace.capped(count << power for count in pace.typical)
            if 0 < (edge := pace.greatest(reaction, ceilings, (0.0, AT_FIRST[1] * 2**power))) < math.inf:
                return edge
        return 1.0

    def layers(self, bounds: Bounds) -> tuple[Layer, ...]:
        """All that rates up to these bounds need."""
        levels: dict[int, int] = {}
        for reaction, edge, bound in zip(self.process.reactions, self.edges, bounds, strict=True):
            while edge and edge * 2 ** levels.setdefault(reaction.rule, 0) < bound:
                levels[reaction.rule] += 1
        above = (self._above(rule, level) for rule in sorted(levels) for level in range(1, levels[rule] + 1))
        return self.first, self.births, *above

    def _layer_above(self, rule: int, level: int) -> Layer:
        floors = [
            edge * 2 ** (level - 1) if reaction.rule == rule and edge < ever else 0.0
            for reaction, edge, ever in zip(self.process.reactions, self.edges, self.pace.ever, strict=True)
        ]
        return layer(self.process, [2 * floor for floor in floors], floors)._replace(name=(rule, level))


def why_one_cell(pace: Pace) -> str | None:
    """The rule whose births have no bound, if there is one."""
    reactions = enumerate(pace.process.reactions)
    found = next((each for number, each in reactions if each.births and not pace.has_a_bound(number)), None)
    return None if found is None else pace.process.rules[found.rule]
