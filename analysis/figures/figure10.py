"""Figure 10: domains are anisotropic with 4 headings, and are rounder with 8."""

import numpy as np
from scipy import ndimage

from analysis.figures.measure import Value, differs, exceeds, model_of
from analysis.figures.report import panels

SMALL = {"shape": [64, 64], "mean_density": 12}
QUICK = {
    "figure10_4": {"model": SMALL, "times": [200]},
    "figure10_8": {"model": SMALL, "times": [200]},
    "figure10_printed": {"model": SMALL | {"mean_density": 1.6}, "times": [200]},
}


def draw(four, eight, printed):
    picture, *axes = panels(3)
    frames = []
    for ax, result in zip(axes, (four, eight, printed), strict=True):
        model = model_of(result)
        frames.append(result.density.isel(replica=0, time=-1).values.astype(float))
        dense = frames[-1] > 0.6 * model.interaction.n_max
        ax.imshow(dense, origin="lower", cmap="Reds", vmin=0, vmax=1.4, interpolation="nearest")
        title = (
            f"{model.directions} headings, {model.mean_density:.2g} per site, t = {float(result.time[-1]):g}"
        )
        ax.set_title(title, fontsize=10)

    square, rounded = alignment(frames[0]), alignment(frames[1])
    excess = Value(abs(square.mean), square.error).minus(Value(abs(rounded.mean), rounded.error))
    return picture, [
        differs("Alignment of interfaces with the axes, 4 headings", square, "paper: anisotropic"),
        exceeds("Its size, 4 headings less 8", excess, "paper: 8 are rounder"),
        exceeds("Share of dense sites as printed", Value(float(dense.mean())), "paper: domains", 0.01),
    ]


def alignment(frame):
    """The mean of cos(4 angle) over the interfaces: 1 along the axes, 0 for circles, -1 on diagonals.

    Its error is a jackknife over 16 parts of the frame.
    """
    dy, dx = (ndimage.gaussian_filter(frame, 2, order=order, mode="wrap") for order in ((1, 0), (0, 1)))
    weight = dx**2 + dy**2
    row, column = (
        index * 4 // side for index, side in zip(np.indices(frame.shape), frame.shape, strict=True)
    )
    part = (4 * row + column).ravel()
    aligned, total = (np.bincount(part, w.ravel()) for w in (weight * np.cos(4 * np.arctan2(dy, dx)), weight))
    without = (aligned.sum() - aligned) / (total.sum() - total)
    return Value(aligned.sum() / total.sum(), np.sqrt(len(without) - 1) * without.std())
