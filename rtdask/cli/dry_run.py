"""What `rtdask submit --dry-run` prints."""

import contextlib

import numpy as np

from rtdask.cluster.clients import connect
from rtdask.cluster.description import Scheduler
from rtdask.engine.general.loop import General
from rtdask.engine.general.translated import Translated
from rtdask.errors import InputError
from rtdask.model import Model, RuleModel
from rtdask.model.geometry import SQUARE
from rtdask.model.lattice import name_shape
from rtdask.model.rules import words
from rtdask.model.rules.syntax import Rule
from rtdask.recipe import Point
from rtdask.run import costs
from rtdask.run.boxes import requests_of
from rtdask.run.plan import Plan, PointPlan
from rtdask.run.request import Request
from rtdask.store.status import count_frames, duration
from rtdask.theory import scope
from rtdask.theory.rule_verdicts import in_words
from rtdask.theory.verdicts import verdict_and_doubt

POINTS_SHOWN = 12
WORKER_BYTES = 230e6
"""Python and the libraries, before any lattice."""
WASTEFUL = 5
"""Say so when the rate bound is this many times the typical rate."""

VERDICTS = {
    "stable": "stable: expect no separation",
    "metastable": "metastable: it separates from a slab or a droplet, or once noise nucleates one",
    "unstable": "unstable: expect it to separate",
}
# A particle that feels only its own site has no reason to gather beside a crowded one.
ON_SINGLE_SITES = {
    "stable": "stable: expect no pile-ups",
    "metastable": "metastable: noise may pile particles up on single sites, but they form no domains",
    "unstable": "unstable: expect particles to pile up on single sites, and to form no domains",
}


def describe(request: Request) -> str:
    if request.ensemble.boxes:
        return "\n\n".join(f"{'box':<9}{name}\n{describe(own)}" for name, own in requests_of(request).items())
    examined = request.examine()
    request = request.fitted(examined)
    cluster = request.cluster
    with connect(cluster) if isinstance(cluster, Scheduler) else contextlib.nullcontext() as client:
        plan = request.plan(examined, client)
    state, ensemble = "to be overwritten" if examined.found else "new", plan.ensemble
    if examined.kept:
        state = f"to be resumed; it holds {count_frames(request.files, examined.kept):,} of these frames"

    resources, points = plan.resources, len(plan.points)
    workers = f"{resources.workers:,}, with {resources.slots:,} threads in all"
    memory = WORKER_BYTES + resources.threads * max(point.memory for point in plan.points)
    limit = f", of its {_bytes(resources.memory)}" if np.isfinite(resources.memory) else ""
    rows = [
        ("store", f"{request.files} ({state})"),
        (
            "runs",
            f"{ensemble.replicas:,} replicas"
            + (f" at each of {points:,} sweep points" if points > 1 else ""),
        ),
        ("frames", f"{plan.grid.frames_total:,}, up to t = {ensemble.times[-1]:g}"),
        *_observed_rows(plan),
        ("work", f"{plan.attempts:.2g} attempts"),
        ("workers", workers if resources.known else "none yet; the split is chosen when they come"),
        ("memory", f"about {_bytes(memory)} for each worker{limit}"),
        ("disk", f"about {_bytes(plan.disk)}, in {plan.files:,} files"),
        (
            "time",
            f"about {duration(plan.seconds)} from the start, on recent cores, once the model is compiled",
        ),
    ]
    lines = [f"{name:<9}{text}" for name, text in rows]
    for point in plan.points[:POINTS_SHOWN]:
        if points > 1:
            labels = (
                f"{axis.dimension} = {axis.labels[i]}"
                for axis, i in zip(ensemble.sweep, point.index, strict=True)
            )
            lines += ["", ", ".join(labels)]
        lines += [f"{name:<9}{text}" for name, text in _point_rows(plan, point)]
    if points > POINTS_SHOWN:
        lines += ["", f"and {points - POINTS_SHOWN:,} more sweep points"]
    lines += [f"warning: {text}" for text in plan.warnings]
    return "\n".join([*lines, f"hint: {plan.hint}"] if plan.hint else lines)


def _observed_rows(plan: Plan) -> list[tuple[str, str]]:
    ensemble = plan.ensemble
    if not (observe := ensemble.observe):
        return []
    first = plan.points[0]
    share = costs.seconds_to_observe(first.point.loop(), observe) / first.seconds
    rows = [
        (
            "observe",
            f"{', '.join(observe.values)}, at {len(observe.times):,} times: about {share:.0%} of the time",
        )
    ]
    stop = f"when {ensemble.stop_when}. The costs are those of replicas that never stop"
    return [*rows, ("stop", stop)] if ensemble.stop_when else rows


def _point_rows(plan: Plan, point: PointPlan) -> list[tuple[str, str]]:
    model, loop = point.point.model, point.point.loop()
    cells = f"cells of {name_shape((loop.cell,) * model.ndim)}" if loop.cell else "one cell"
    cells += ", by events" if point.point.method == "events" else ""
    split = "none: each replica runs on one thread"
    if point.is_shared:
        teams = min(plan.resources.teams(point.team), plan.ensemble.replicas * len(plan.points))
        blocks = f"{list(point.split)}: {point.blocks} blocks" if point.blocks > 1 else "one block,"
        split = f"{blocks} on {point.team} threads, {teams} at a time"
    kind = "" if model.lattice == SQUARE else f", {model.lattice}"
    rows = [
        ("lattice", f"{name_shape(model.shape)}{kind}, {loop.particles:,} particles, {cells}"),
        ("split", split),
    ]
    if isinstance(loop, Translated):
        return [*rows, ("theory", in_words(Point(loop.model, loop.start)))]
    if isinstance(loop, General):
        with_words = point is plan.points[0] or _differ(loop.model, plan.ensemble.model)
        return [*rows, *_rule_rows(loop, with_words), ("theory", in_words(point.point))]
    rows.append(("theory", theory_line(model)))
    typical = loop.process.typical_rate(max(model.mean_density, model.interaction.least_density))
    if typical and (fastest := loop.attempt_rate) > WASTEFUL * typical:
        text = (
            f"the fastest particle could act at rate {fastest:.3g}, a typical one at {typical:.3g}. "
            f"All pay for the fastest, so about {1 - typical / fastest:.0%} of the time goes on "
            "attempts that do nothing"
        )
        rows.append(("rates", text))
    return rows


def _differ(model: RuleModel, first: Model) -> bool:
    return not isinstance(first, RuleModel) or model.rules != first.rules


def _rule_rows(loop: General, with_words: bool) -> list[tuple[str, str]]:
    model, rows = loop.model, []
    if loop.unbounded_births and model.ndim > 1:
        rows.append(
            ("cells", f"one, since the births of `{loop.unbounded_births}` have no bound for each particle")
        )
    for name, text in model.rules.items() if with_words else ():
        rule = Rule.read(text)
        rows += [("rule", f"{name}: {text}"), ("", f"  {words.what_happens(rule, model)}")]
        rows.append(("", f"  total rate on a site: {words.total_rate(rule, model)}"))
    totals = words.conserved(model)
    return [*rows, ("totals", f"conserved: {'; '.join(totals)}" if totals else "none is conserved")]


def theory_line(model: Model) -> str:
    """The verdict of mean-field theory where it holds, or else why there is none."""
    try:
        verdict, doubt = verdict_and_doubt(model)
    except InputError as error:
        return f"no verdict: {scope.too_few_for_mean_field(model) or error}"
    if doubt:
        return f"no verdict: {doubt}"
    meanings = ON_SINGLE_SITES if model.interaction.senses == "site" else VERDICTS
    return f"mean field finds the flat state {meanings[verdict]}"


def _bytes(count: float) -> str:
    power = min(max(int(np.log10(max(count, 1))) // 3, 1), 4)
    size = max(count / 1000**power, 1)
    return f"{size:,.{int(size < 10)}f} {' kMGT'[power]}B"
