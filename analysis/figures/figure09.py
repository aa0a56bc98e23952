"""Figure 9: where the flat state is unstable under exclusion, with simulations on both sides."""

import numpy as np
import xarray as xr

from analysis.figures.measure import Value, binodal, equals, model_of, over_replicas
from analysis.figures.report import panels
from rtdask import analysis, theory

QUICK = {"figure09": {"times": [200], "sweep": {"model.mean_density": [35, 75], "model.hop_rate": [2, 14]}}}

#: A run has separated if neighbours' covariance is this share of that between empty and full phases.
SEPARATED = 0.1


def draw(result):
    model, last = model_of(result), result.isel(time=-1)
    n_max, density = model.interaction.n_max, last.mean_density
    order = analysis.correlation(last).sel(r=1) / (density * (n_max - density))
    separated = order > SEPARATED
    limit = theory.stability_boundary(model, density.values).rename(density="mean_density")
    unstable = last.hop_rate > limit
    stable = xr.apply_ufunc(
        lambda rho, rate: theory.flat_state(model.replace(mean_density=rho, hop_rate=rate)) == "stable",
        density,
        last.hop_rate,
        vectorize=True,
    )

    boundary = theory.stability_boundary(model, np.linspace(0.51, 0.99, 97) * n_max)
    picture, ax = panels()
    ax.fill_between(boundary.density / n_max, boundary, 30, color="0.88", label="unstable in theory")
    ax.plot(boundary.density / n_max, boundary, "k", linewidth=1)
    ax.plot(*binodal(model, 30), "k--", linewidth=1, label="binodal")
    split, x, length = (
        a.values for a in xr.broadcast(separated.all("replica"), density / n_max, last.hop_rate)
    )
    ax.plot(x[split], length[split], "o", color="C3", label="separated")
    ax.plot(x[~split], length[~split], "o", color="C0", fillstyle="none", label="did not")
    ax.set(xlabel="density / n_max", ylabel="run length", xlim=(0.3, 1), ylim=(0, 18))
    picture.legend(loc="outside upper center", ncols=4, frameon=False)

    shares = {
        "unstable runs": (unstable, "paper", 1),
        "runs with a run length under 4": (last.hop_rate < 4, "paper", 0),
        "all linearly stable runs": (~unstable, "linear theory alone", 0),
        "runs outside the binodal": (stable, "binodal", 0),
    }
    return picture, [
        equals("Shortest unstable run length", Value(float(boundary.min())), "paper", 4, within=1e-4),
        *(
            equals(f"Share that separate, of {name}", over_replicas(separated.where(chosen)), source, share)
            for name, (chosen, source, share) in shares.items()
        ),
    ]
