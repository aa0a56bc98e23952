"""A statement without a figure: the coexisting densities in 2D are those of 1D."""

import numpy as np

from analysis.figures.measure import equals, model_of, phases
from analysis.figures.report import panels
from rtdask import theory

LINE, PLANE = (
    {"model": {"shape": shape, "mean_density": 12}, "times": [200], "replicas": 2}
    for shape in (128, [4, 128])
)
QUICK = {
    "dimensions_gaussian_1d": LINE,
    "dimensions_gaussian_2d": PLANE,
    "dimensions_exclusion_1d": LINE,
    "dimensions_exclusion_2d": PLANE,
    "dimensions_exclusion_2d_4": PLANE,
}


def draw(smooth_line, smooth_plane, hard_line, hard_plane, four_headings):
    picture, left, right = panels(2)
    findings = []
    for ax, name, line, planes in (
        (left, "Gaussian", smooth_line, [smooth_plane]),
        (right, "Exclusion", hard_line, [hard_plane, four_headings]),
    ):
        ax.plot(line.x, line.density.isel(replica=0, time=-1), "C0", linewidth=1, label="1D")
        ax.set(xlabel="x", ylabel="particles", title=name)
        in_1d = phases(line)
        for plane, color in zip(planes, ("C3", "C2"), strict=False):
            headings = f"{model_of(plane).directions} headings"
            profile = plane.density.isel(replica=0, time=-1).mean("y")
            ax.plot(plane.x, profile, color, label=f"{headings}, averaged over y")
            for phase, value in phases(plane).items():
                quantity = f"{name}, {headings}: {phase} density"
                source = f"paper, as in 1D (± {in_1d[phase].error:.2g})"
                findings.append(equals(quantity, value, source, round(in_1d[phase].mean, 2), within=0.05))
        ax.set_ylim(0, None)
    picture.legend(*right.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

    predicted = round(relaxed_slab(model_of(hard_plane)), 3)
    quantity, low = "Exclusion, 8 headings: low density", phases(hard_plane)["low"]
    return picture, [*findings, equals(quantity, low, "mean-field slab", predicted, within=0.05)]


def relaxed_slab(model):
    """The dilute density beside a band that has come to rest under the mean-field equations."""
    start = np.where(np.arange(40) < 16, 0.2, 0.98)[None] * model.interaction.n_max
    return float(
        theory.mean_field(model.replace(shape=[1, 40], particles=1), 200, initial=start).density.min()
    )
