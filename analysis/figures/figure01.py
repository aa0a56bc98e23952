"""Figure 1: free particles gather where they are slow, wherever they tumble."""

import numpy as np

from analysis.figures.measure import Value, chi_squared, equals, model_of
from analysis.figures.report import panels
from rtdask import theory

QUICK = {name: {"model": {"particles": 2000}, "replicas": 2} for name in ("figure01", "figure01_inset")}


def draw(main, inset):
    picture, *axes = panels(2)
    findings = []
    for ax, result, varied, ratio in zip(axes, (main, inset), ("Speed", "Tumble rate"), (11, 1), strict=True):
        model, time = model_of(result), float(result.time[-1])
        counts = result.density.isel(time=-1).sum("replica")
        exact = theory.transient_state(model, time).probability.sum("direction")
        steady = theory.steady_state(model).probability.sum("direction")
        ax.plot(counts.x, counts / counts.sum(), ".", color="C3", markersize=2, label="simulation")
        ax.plot(steady.x, steady, "k--", linewidth=1, label="steady state")
        ax.plot(exact.x, exact, "C0", label=f"exact at t = {time:g}")
        ax.set(xlabel="site", ylabel="probability", title=f"{varied} raised in the middle", ylim=(0, None))

        middle = (counts.x + 1 > 150) & (counts.x + 1 < 350)
        contrast, predicted = (float(p[~middle].mean() / p[middle].mean()) for p in (counts, exact))
        error = contrast * float(np.sqrt(1 / counts[middle].sum() + 1 / counts[~middle].sum()))
        quantity, measured = f"{varied} varied: density outside / inside", Value(contrast, error)
        findings.append(equals(quantity, measured, "paper", ratio))
        if ratio != 1:
            findings.append(equals(quantity, measured, f"exact at t = {time:g}", predicted))
        fit = chi_squared(counts, exact)
        findings.append(equals(f"{varied} varied: χ² per site", fit, f"exact at t = {time:g}", 1))
    axes[1].legend(loc="lower center")
    return picture, findings
