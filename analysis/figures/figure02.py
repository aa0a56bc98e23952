"""Figure 2: sedimentation follows the lattice's decay constant, not the continuum's."""

import numpy as np
from scipy import optimize, special

from analysis.figures.measure import Value, chi_squared, differs, equals, model_of
from analysis.figures.report import panels
from rtdask import theory

QUICK = {"figure02": {"model": {"particles": 10000}, "replicas": 2}}


def draw(result):
    model = model_of(result)
    counts = result.density.isel(time=-1).sum("replica")
    exact = theory.steady_state(model).probability.sum("direction")
    picture, ax = panels()
    ax.semilogy(counts.x, counts / counts.sum(), ".", color="C3", markersize=3, label="simulation")
    ax.semilogy(exact.x, exact, "C0", linewidth=1, label="lattice")
    ax.semilogy(exact.x, theory.continuum_state(model).probability, "k--", linewidth=1, label="continuum")
    ax.set(xlabel="site", ylabel="probability")
    ax.legend()

    constants, length = theory.decay_constants(model), decay_length(counts.values)
    return picture, [
        equals("Decay length", length, "paper, lattice", -1 / constants.lattice),
        differs(
            "Decay length less the continuum's 99", length.minus(Value(-1 / constants.continuum)), "paper"
        ),
        equals("χ² per site", chi_squared(counts, exact), "exact", 1),
    ]


def decay_length(counts):
    """By maximum likelihood: the exponential that has the same mean position."""
    x = np.arange(len(counts))
    mean = np.average(x, weights=counts)
    slope = optimize.brentq(lambda slope: special.softmax(slope * x) @ x - mean, -1, 1)
    error = 1 / np.sqrt(counts @ (x - mean) ** 2)
    return Value(-1 / slope, error / slope**2)
