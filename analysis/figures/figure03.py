"""Figure 3: on a ring with a current, the two headings have different profiles."""

from analysis.figures.measure import chi_squared, equals, model_of, over_replicas
from analysis.figures.report import panels
from rtdask import theory

QUICK = {"figure03": {"model": {"particles": 20000}, "replicas": 4}}


def draw(result):
    model = model_of(result)
    steady = theory.steady_state(model)
    each = result.density_by_direction.isel(time=-1)
    counts = each.sum("replica")
    picture, ax = panels()
    for heading, color in (("right", "C3"), ("left", "C0")):
        share = counts.sel(direction=heading) / counts.sum()
        ax.plot(share.x, share, ".", color=color, markersize=4, label=f"{heading}, simulation")
        ax.plot(
            share.x, steady.probability.sel(direction=heading), color, linewidth=1, label=f"{heading}, exact"
        )
    ax.set(xlabel="site", ylabel="probability")
    ax.legend()

    flux = (each * model.hop_rate.full()).mean("x") / model.particles
    current = flux.sel(direction="right") - flux.sel(direction="left")
    return picture, [
        equals("χ² per site and heading", chi_squared(counts, steady.probability), "exact steady state", 1),
        equals("Current", over_replicas(current), "exact", float(steady.current)),
    ]
