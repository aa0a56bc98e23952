"""Figure 8: under exclusion, the coexisting densities depend on the run length."""

from analysis.figures.measure import Value, differs, model_of, phases
from analysis.figures.report import panels
from rtdask import theory

QUICK = {"figure08": {"times": [100], "replicas": 2}}


def draw(result):
    model, last = model_of(result), result.isel(time=-1)
    tangent = theory.coexistence(model)
    picture, ax = panels()
    found, findings = {}, []
    for length, color in zip(last.hop_rate.values, ("C0", "C2", "C3"), strict=True):
        point = last.sel(hop_rate=length)
        ax.plot(point.x, point.density.isel(replica=0), color, linewidth=1, label=f"run length {length:g}")
        found[length] = phases(point)
        gap = found[length]["low"].minus(Value(tangent.low))
        findings.append(
            differs(f"Low density less the tangent's {tangent.low:.2f}, run length {length:g}", gap, "paper")
        )
    ax.hlines(tangent, 0, model.sites, "k", "dashed", linewidth=1, label="common tangent")
    ax.set(xlabel="site", ylabel="particles", ylim=(0, None))
    picture.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)

    for phase in ("low", "high"):
        change = found[100][phase].minus(found[10][phase])
        findings.append(differs(f"{phase.capitalize()} density, run length 100 less 10", change, "paper"))
    return picture, findings
