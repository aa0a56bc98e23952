"""Figure 12, which is ours: the phase diagram under exclusion, from the lattice's binodal and from runs."""

import numpy as np
import xarray as xr

from analysis.figures.measure import Value, binodal, equals, exceeds, model_of
from analysis.figures.report import panels
from rtdask import analysis, theory

SMALL = {"times": {"start": 6, "stop": 10, "every": 1}, "replicas": 2}
QUICK = {f"figure12_{n_max}": SMALL for n_max in (25, 100, 400)}

PHASES = ("low", "high")


def draw(*results):
    picture, diagram, *sides = panels(3)
    draw_theory(diagram, model_of(results[0]))
    ratios = {}
    for result, color, shift in zip(results, ("C0", "C3", "C2"), (0.96, 1, 1.04), strict=True):
        n_max = model_of(result).interaction.n_max
        found = measure(result)
        ratios[n_max] = found.ratio, found.error
        marks = {"fmt": "o", "color": color, "markersize": 3, "linewidth": 1}
        for phase, ax in zip(PHASES, sides, strict=True):
            one = found.sel(phase=phase)
            label = f"n_max = {n_max}" if phase == "low" else None
            diagram.errorbar(one.density / n_max, one.run_length, label=label, **marks)
            ax.errorbar(shift * one.run_length, 100 * (one.ratio - 1), 100 * one.error, **marks)
    for phase, ax in zip(PHASES, sides, strict=True):
        ax.axhline(0, color="k", linewidth=1)
        ax.set(xscale="log", xlabel="run length", ylabel=f"{phase} density less the theory's, %")
        ax.set_xticks([5, 10, 20, 50, 100], ["5", "10", "20", "50", "100"])
    picture.legend(loc="outside upper center", ncols=6, frameon=False)

    findings = []
    for n_max in (100, 400):
        for phase in PHASES:
            ratio, error = (part.sel(phase=phase, run_length=slice(6, None)).values for part in ratios[n_max])
            worst = np.argmax(abs(ratio - 1))  # A point that did not separate is NaN, and so the worst.
            quantity = f"{phase.capitalize()} / theory, n_max = {n_max}, at the worst run length from 6"
            findings.append(equals(quantity, Value(ratio[worst], error[worst]), "binodal", 1, within=0.015))
    gaps = {
        n_max: Value(100 * float(abs(ratio - 1).mean()), 100 * float((error**2).sum() ** 0.5 / error.count()))
        for n_max, (ratio, error) in ratios.items()
    }
    for few, many in ((25, 100), (100, 400)):
        quantity = f"Mean gap from theory in %, n_max = {few} less {many}"
        findings.append(exceeds(quantity, gaps[few].minus(gaps[many]), "it closes"))
    return picture, findings


def measure(result):
    """Each phase's density at each run length, with its ratio to the theory's and that ratio's error."""
    found = analysis.phase_diagram(result, window=(float(result.time[0]), float(result.time[-1])))
    points = [result.sel(tumble_rate=rate) for rate in result.tumble_rate.values]
    predicted = np.transpose([theory.coexistence(point, "lattice") for point in points])
    density, error = (np.stack([found[phase + end] for phase in PHASES]) for end in ("", "_error"))
    dims, hop_rate = ("phase", "run_length"), model_of(result).hop_rate.uniform[0]
    return xr.Dataset(
        {
            "density": (dims, density),
            "ratio": (dims, density / predicted),
            "error": (dims, error / predicted),
        },
        {"phase": list(PHASES), "run_length": hop_rate / result.tumble_rate.values},
    )


def draw_theory(ax, model):
    n_max = model.interaction.n_max
    ax.plot(*binodal(model, 150), "k", linewidth=1, label="binodal")
    spinodal = theory.stability_boundary(model, np.linspace(0.502, 0.998, 63) * n_max)
    ax.plot(spinodal.density / n_max, spinodal, "k--", linewidth=1, label="spinodal")
    ax.vlines(np.divide(theory.coexistence(model), n_max), 3, 150, "0.5", "dotted", label="common tangent")
    ax.set(xlabel="density / n_max", ylabel="run length", yscale="log", xlim=(0, 1.03), ylim=(3, 150))
    ax.set_yticks([4, 10, 20, 50, 100], ["4", "10", "20", "50", "100"])
