"""Figure 6: with a Gaussian kernel, the coexisting densities do not depend on the run length."""

from analysis.figures.measure import equals, model_of, phases
from analysis.figures.report import panels
from rtdask import theory

QUICK = {"figure06": {"times": [200], "replicas": 2}}


def draw(result):
    model, last = model_of(result), result.isel(time=-1)
    tangent, area = (theory.coexistence(model, method) for method in ("common_tangent", "equal_area"))
    picture, ax = panels()
    found, findings = {}, []
    for length, color in zip(last.hop_rate.values, ("C0", "C3"), strict=True):
        point = last.sel(hop_rate=length)
        ax.plot(point.x, point.density.isel(replica=0), color, linewidth=1, label=f"run length {length:g}")
        found[length] = phases(point)
        for phase, value in found[length].items():
            quantity = f"{phase.capitalize()} density, run length {length:g}"
            findings.append(
                equals(quantity, value, "paper, common tangent", getattr(tangent, phase), within=0.05)
            )
            findings.append(equals(quantity, value, "equal area", getattr(area, phase), within=0.05))
    ax.hlines(tangent, 0, model.sites, "k", "dashed", linewidth=1, label="common tangent")
    ax.hlines(area, 0, model.sites, "k", linewidth=1, label="equal area")
    ax.set(xlabel="site", ylabel="particles")
    picture.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)

    for phase in ("low", "high"):
        change = found[100][phase].minus(found[10][phase])
        findings.append(equals(f"{phase.capitalize()} density, run length 100 less 10", change, "paper", 0))
    return picture, findings
