"""A statement without a figure: a smooth lopsided kernel also makes the run length matter."""

from analysis.figures.measure import differs, equals, phases
from analysis.figures.report import panels

QUICK = {"lopsided": {"times": [100], "replicas": 2}}


def draw(result):
    picture, *axes = panels(2)
    lengths, findings = result.hop_rate.values, []
    for kernel, color in (("lopsided", "C3"), ("centred", "C0")):
        found = [phases(result.sel(interaction=kernel, hop_rate=length)) for length in lengths]
        for ax, phase in zip(axes, ("low", "high"), strict=True):
            values = [point[phase] for point in found]
            ax.errorbar(lengths, *zip(*values, strict=True), fmt="o-", color=color, label=f"{kernel} kernel")
            ax.set(xlabel="run length", ylabel=f"{phase} density")
            quantity = (
                f"{kernel.capitalize()}: {phase} density, run length {lengths[-1]:g} less {lengths[0]:g}"
            )
            change = values[-1].minus(values[0])
            depends = kernel == "lopsided"
            findings.append(
                differs(quantity, change, "paper") if depends else equals(quantity, change, "paper", 0)
            )
    axes[0].legend()
    return picture, findings
