"""Say when another engine would be much faster. It is never chosen unasked, since it draws differently."""

import dataclasses

import numpy as np

from rtdask.engine import has_room_for_tracers, runs_as_rules, why_not
from rtdask.engine.general.translated import Translated
from rtdask.parsing.refusals import BadValue
from rtdask.recipe import Point
from rtdask.run import costs
from rtdask.run.plan import Plan, PointPlan
from rtdask.run.worker.schedule import Schedule

WORTH_SAYING = {"rules": 3.0, "method": 2.0, "cell": 1.4}
"""The least gains. The less certain an estimate is, the more it must promise."""
LEAST_SECONDS = 1.0
POINTS_TRIED, POINTS_TRANSLATED = 64, 4


def faster_engine(plan: Plan) -> str | None:
    """One line, about the choice that gains most on this cluster."""
    if plan.core_seconds < LEAST_SECONDS or any(axis.target[0] == "engine" for axis in plan.ensemble.sweep):
        return None
    gains = _gains_of_keys(plan) | _gain_of_rules(plan)
    if not gains:
        return None
    best = max(gains, key=gains.__getitem__)
    times = float(f"{gains[best]:.2g}" if gains[best] < 20 else f"{gains[best]:.1g}")
    return (
        f"{best} would be about {times:,g} times faster here. "
        "It is as exact, but draws another trajectory from the same seed"
    )


def _some(plan: Plan, most: int) -> list[PointPlan]:
    return [plan.points[pick] for pick in np.unique(np.linspace(0, len(plan.points) - 1, most).astype(int))]


def _gain_of_rules(plan: Plan) -> dict[str, float]:
    """The short form bounds a law up to `n_max`, and the general loop only over the counts that occur."""
    points, schedule = _some(plan, POINTS_TRANSLATED), Schedule.of(plan.ensemble)
    laws = [each.point.model.interaction for each in points if not runs_as_rules(each.point.model)]
    if len(laws) < len(points) or all(
        each.has_default_speed and not each.has_tumble_law and not each.has_same_heading for each in laws
    ):
        return {}
    try:
        loops = [Translated(each.point.model, each.point.initial, each.point.cell) for each in points]
    except BadValue:
        return {}
    as_rules = sum(costs.seconds(loop, schedule, plan.ensemble.observe) for loop in loops)
    gain = sum(each.seconds for each in points) / as_rules
    return (
        {"The same model as rules, which `rtdask rules` prints,": gain}
        if gain >= WORTH_SAYING["rules"]
        else {}
    )


def _gains_of_keys(plan: Plan) -> dict[str, float]:
    ensemble, schedule, points = plan.ensemble, Schedule.of(plan.ensemble), _some(plan, POINTS_TRIED)

    def wall_seconds(points: list[PointPlan]) -> float:
        work = sum(point.seconds for point in points) * ensemble.replicas * len(plan.points) / len(points)
        return max(work / plan.resources.slots, *(point.seconds / point.team for point in points))

    def changed(point: PointPlan, engine: Point) -> PointPlan:
        loop = engine.loop()
        seconds = costs.seconds(loop, schedule, ensemble.observe)
        memory = costs.memory(loop, 1, schedule.watch)
        return dataclasses.replace(point, team=1, seconds=seconds, memory=memory)

    gains = {}
    for key, value, method in (("method", "events", "events"), ("cell", "whole", "attempts")):
        if any(
            point.point.method == "events" or why_not(point.point.model, "whole", method) for point in points
        ):
            continue
        if ensemble.record.tracers and not all(
            has_room_for_tracers(each.point.model, "whole") for each in points
        ):
            continue
        others = [
            changed(each, dataclasses.replace(each.point, cell="whole", method=method)) for each in points
        ]
        gain = wall_seconds(points) / wall_seconds(others)
        if (
            gain >= WORTH_SAYING[key]
            and max(each.memory for each in others) <= plan.resources.memory_per_slot
        ):
            gains[f"`engine: {{{key}: {value}}}`"] = gain
    return gains
