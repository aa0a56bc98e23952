"""Figure 7: the free energy under exclusion, and its tangent through the full lattice."""

import numpy as np

from analysis.figures.measure import Value, equals, model_of
from analysis.figures.report import panels
from rtdask import theory

QUICK = {"figure07": {}}


def draw(result):
    model = model_of(result)
    n_max, pair = model.interaction.n_max, theory.coexistence(model)
    energy = theory.free_energy(model, np.linspace(0, n_max, 401))
    ends = theory.free_energy(model, pair)
    slope = float(ends[1] - ends[0]) / (pair.high - pair.low)

    # A term linear in the density changes no construction. Without it the curve looks straight.
    picture, ax = panels()
    ax.plot(energy.density, energy - slope * energy.density, "C0", label="free energy")
    ax.plot(pair, ends - slope * ends.density, "ko--", linewidth=1, label="tangent")
    ax.set(xlabel="density ρ", ylabel=f"f(ρ) − {slope:.3f} ρ")
    ax.legend()
    return picture, [equals("Low density / n_max", Value(pair.low / n_max), "paper", 0.203188, within=1e-5)]
