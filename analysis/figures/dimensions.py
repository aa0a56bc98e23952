"""A statement without a figure: the coexisting densities in 2D are those of 1D."""

from analysis.figures.measure import equals, phases
from analysis.figures.report import panels

QUICK = {
    f"dimensions_{kernel}_{ndim}d": {
        "model": {"shape": shape, "mean_density": 12},
        "times": [200],
        "replicas": 2,
    }
    for kernel in ("gaussian", "exclusion")
    for ndim, shape in ((1, 128), (2, [4, 128]))
}


def draw(*results):
    picture, *axes = panels(2)
    findings = []
    for ax, name, line, plane in zip(
        axes, ("Gaussian", "Exclusion"), results[::2], results[1::2], strict=True
    ):
        ax.plot(line.x, line.density.isel(replica=0, time=-1), "C0", linewidth=1, label="1D")
        ax.plot(plane.x, plane.density.isel(replica=0, time=-1).mean("y"), "C3", label="2D, averaged over y")
        ax.set(xlabel="x", ylabel="particles", title=name, ylim=(0, None))
        in_1d, in_2d = phases(line), phases(plane)
        for phase, value in in_1d.items():
            source = f"paper, as in 1D (± {value.error:.2g})"
            findings.append(
                equals(
                    f"{name}: {phase} density in 2D", in_2d[phase], source, round(value.mean, 2), within=0.05
                )
            )
    picture.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return picture, findings
