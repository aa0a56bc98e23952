"""Figure 5: with a bias and walls, the dense sites of the zero-range model collect at one end."""

from analysis.figures.measure import exceeds, model_of, over_replicas
from analysis.figures.report import panels

QUICK = {"figure05": {"times": {"start": 3000, "stop": 4000, "every": 10}, "replicas": 2}}


def draw(result):
    model = model_of(result)
    profile = result.density.mean("time")
    picture, ax = panels()
    ax.bar(profile.x, profile.isel(replica=0), width=1, color="C3", label="one replica")
    ax.plot(profile.x, profile.mean("replica"), "k", linewidth=1, label="all replicas")
    ax.set(xlabel="site", ylabel="particles, averaged over time")
    ax.legend()

    dense = result.density >= model.interaction.n_max
    lower = dense.where(dense.x < model.sites / 2).sum(["time", "x"]) / dense.sum(["time", "x"])
    return picture, [
        exceeds("Share of dense sites in the left half", over_replicas(lower), "paper: all", 0.9)
    ]
