"""Layers of attempts as arrays, with the rows by which `quick` settles those of the first layer."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtdask.engine.general import quick
from rtdask.engine.general.counters import Counters
from rtdask.engine.general.ground import Ground
from rtdask.engine.general.menus import ACTIONS, Entry, Layer
from rtdask.engine.general.pace import Bounds
from rtdask.engine.general.program import Program, draws
from rtdask.engine.general.quick import ASKS, EVENTS, FIRST_ROW, NOTHING, REFUSALS, ROW_SIZE
from rtdask.engine.general.timetable import TimedRow
from rtdask.engine.general.world import ENTRY, Form, Menu
from rtdask.model.rules.reactions import Count, Offset, Reaction, Time

Row = Counter[int]
"""By column."""

INDEX_BITS, TIMED_INDEX_BITS = 16, 10
TABLE_ENTRIES = 2**20
ROUNDING = 1 + 2**-30


class Rows:
    """Makes the `menu` for one form of the particles and the sites."""

    def __init__(self, program: Program, counters: Counters, ground: Ground, form: Form) -> None:
        self.program, self.counters, self.form = program, counters, form
        self.strides, self.used = (ground.stride_z, ground.stride_y, 1), 0
        self.timed: list[TimedRow] = []

    def menu(self, layers: Sequence[Layer], bounds: Bounds) -> Menu:
        states, entries, first = self.form.empty, list[tuple[Any, ...]](), []
        for layer in layers:
            for actor in (*range(states), -1, None, -1):
                first.append(len(entries))
                for each in layer.entries.get(actor, ()):
                    limit = bounds[each.reaction] * ROUNDING
                    entries.append(
                        (each.scale, each.floor, each.top, limit, each.reaction, each.start, each.stop)
                    )
        size = layers[0].buckets
        buckets, rows = np.zeros((1 << self.form.bits, size), np.uint16), [Row(), Row()]
        self.used = (FIRST_ROW + first[states]) * ROW_SIZE + FIRST_ROW
        rows[ASKS][quick.ENTRIES], rows[NOTHING][quick.ENTRIES], buckets[: states + 1] = (
            self.used - 2,
            self.used - 1,
            NOTHING,
        )
        for state in range(states):
            for each in layers[0].entries.get(state, ()):
                buckets[state, each.start * size // ACTIONS : each.stop * size // ACTIONS] = len(rows)
                rows.append(Row(rows[ASKS]))
                self._fill(rows[-1], each, bounds[each.reaction] * ROUNDING)
        table = np.zeros(self.used, np.uint64)
        table[: len(rows) * ROW_SIZE] = np.array(
            [row[column] % 2**64 for row in rows for column in range(ROW_SIZE)], np.uint64
        )
        table[rows[NOTHING][quick.ENTRIES]] = (ACTIONS - 1) << 32
        starts = np.array(first, np.int64).reshape(len(layers), -1)
        return Menu(np.array(entries, ENTRY), starts, buckets.ravel(), table, size.bit_length() - 1)

    def _delta(self, offset: Offset) -> int:
        return sum(part * stride for part, stride in zip(offset[::-1], self.strides[::-1], strict=False))

    def _fill(self, row: Row, entry: Entry, limit: float) -> None:
        """It stays as it is, unless the reaction reads only the time and the first words of two sites."""
        reaction, counted = self.program.process.reactions[entry.reaction], self.program.process.counted
        reads = [leaf for leaf in reaction.reads if leaf != Time()]
        if not all(isinstance(leaf, Count) for leaf in reads):
            return
        places = {offset for offset in (reaction.other, *(leaf.offset for leaf in reads)) if any(offset)}
        fields = [(any(leaf.offset), self.counters.fields[counted.index(leaf.states)]) for leaf in reads]
        if len(places) > 1 or any(field["plane"] for _, field in fields):
            return
        (here, here_bits), (there, there_bits) = (
            _span([field for is_there, field in fields if is_there == wanted]) for wanted in (False, True)
        )
        bits, is_timed = here_bits + there_bits, Time() in reaction.reads
        # The product must keep its two other parts away from the index.
        overlaps = here_bits and there_bits and here - there + here_bits + max(here_bits, there_bits) > 32
        if (
            bits > (TIMED_INDEX_BITS if is_timed else INDEX_BITS)
            or overlaps
            or self.used + 2**bits > TABLE_ENTRIES
        ):
            return
        row[quick.ENTRIES], self.used = self.used, self.used + 2**bits
        row[quick.THERE], row[quick.SHIFT] = sum(map(self._delta, places)), 64 - max(bits, 1)
        for low, width, to in ((here, here_bits, 64 - bits), (32 + there, there_bits, 64 - there_bits)):
            if width:
                row[quick.MASK] |= 2**width - 1 << low
                row[quick.MAGIC] |= 1 << to - low
        makes_events = self._fill_event(row, reaction)
        if not is_timed:
            row[quick.KEPT] = EVENTS if makes_events else REFUSALS
            return
        index = np.arange(2**bits)  # Its upper bits come from the other site.
        words = (index & 2**here_bits - 1) << here, index >> here_bits << there
        counts = {
            leaf: (words[is_there] >> field["shift"] & field["mask"]) - float(field["bias"])
            for leaf, (is_there, field) in zip(reads, fields, strict=True)
        }
        self.timed.append(TimedRow(reaction, entry, limit, row[quick.ENTRIES] + index, counts, makes_events))

    def _fill_event(self, row: Row, reaction: Reaction) -> bool:
        """Whether the event is so simple that `quick` can make it."""
        form, adds, process = self.form, self.counters.adds, self.program.process
        (before,), fate, births = reaction.reactants[0].states, reaction.reactants[0].fate, reaction.births
        arrivals = [(state, fate.offset) for state in fate.becomes[0]] if fate else []
        arrivals += [(birth.states[0], birth.offset) for birth in births]
        states = [before, *(state for state, _ in arrivals)]
        dies = bool(fate and not fate.becomes[0])
        if draws(reaction) or len(arrivals) > 1 or adds[states, 1:].any():
            return False
        if self.program.code.listed[states].any() or (form.dense and not form.turnover and (dies or births)):
            return False
        row[quick.RULE], row[quick.ADD] = reaction.rule, -int(adds[before, 0]) if fate else 0
        for state, offset in arrivals:
            row[quick.ADD] += int(adds[state, 0]) << 32 * any(offset)
            row[quick.CHILD if births else quick.MOVE] = (self._delta(offset) << form.bits) + state - before
        if dies:
            row[quick.MOVE] = form.empty - before
        row[quick.DIES], row[quick.BEARS] = -dies, -len(births)
        if fate and fate.step and form.kinds:
            row[quick.HOPS], row[quick.HOP] = 1, process.hop_kind(before, fate.step)
        return True


def _span(fields: list[Any]) -> tuple[int, int]:
    """The lowest bit of some fields, and how many bits hold them all."""
    low = min((int(field["shift"]) for field in fields), default=0)
    return low, max((int(field["shift"] + field["width"]) for field in fields), default=0) - low
