"""Figure 4: a zero-range interaction gives a double well, and isolated dense sites."""

import numpy as np
from scipy import signal

from analysis.figures.measure import ERRORS, Finding, Value, equals, model_of, over_replicas
from analysis.figures.report import panels
from rtdask import analysis, theory

QUICK = {"figure04": {"times": [1000, 2000, 3000], "replicas": 2}}


def draw(result):
    model = model_of(result)
    n_max, first = model.interaction.n_max, result.isel(time=0)
    late = result.density.sel(time=slice(0.6 * float(result.time[-1]), None))
    exact = theory.zero_range_state(model).probability.isel(x=0, n=slice(75))
    seen = np.bincount(late.values.astype(int).ravel(), minlength=exact.size)[: exact.size] / late.size

    picture, left, right = panels(2)
    left.plot(exact.n, -np.log(exact), "C0", label="exact")
    left.plot(exact.n[seen > 0], -np.log(seen[seen > 0]), ".", color="C3", label="simulation, late times")
    left.set(xlabel="particles on a site, n", ylabel="free energy, −log P(n)")
    left.legend()
    right.bar(first.x, first.density.isel(replica=0), width=1, color="C3")
    right.set(xlabel="site", ylabel="particles", title=f"t = {float(first.time):g}")

    early, steady = (
        over_replicas(analysis.correlation(data, normalize=True).sel(r=1)) for data in (first, late)
    )
    isolated = early.mean <= ERRORS * early.error
    dense = exact.sel(n=slice(n_max, None))
    wells = len(signal.find_peaks(exact.values)[0])
    share, count = float(dense.sum()), float((dense * dense.n).sum() / dense.sum())
    return picture, [
        equals("Wells in the exact free energy", Value(wells), "paper", 2),
        Finding("Correlation of neighbours at t = 1000", "paper: isolated (not above 0)", early, isolated),
        equals("Correlation of neighbours, late", steady, "exact", -1 / (model.sites - 1)),
        equals("Share of dense sites, late", over_replicas(late >= n_max), "exact", share),
        equals("Count on a dense site, late", over_replicas(late.where(late >= n_max)), "exact", count),
    ]
