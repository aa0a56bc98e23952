"""How often the errors of the tests of scaling reach the truth, on ensembles whose answers are known.

    python -m benchmarks.scaling_coverage

docs/scaling.md sums up its three tables, which take a few minutes.
"""

import numpy as np
import xarray as xr
from scipy import fft

from benchmarks.exponent_coverage import LAWS, REPLICAS, noisy_sizes
from rtdask import analysis
from rtdask.analysis.common.resampling import estimate, resampled
from rtdask.analysis.phases.droplets import pooled
from rtdask.analysis.scaling.ageing import ageing_of
from rtdask.analysis.summaries.model_b import DIFFERS, QUANTITIES
from rtdask.analysis.summaries.scaling_text import scaling_findings

TIMES = 8 * 2.0 ** np.arange(7)
AGEING = 3.5
POOL = 1600  # Replicas, which are dealt out into ensembles.


def wave_numbers(shape):
    return np.meshgrid(*(2 * np.pi * fft.fftfreq(side) for side in shape), indexing="ij")


def band(shape, width, order=2, fourfold=0.0):
    """The amplitudes of the modes of a field with unit variance. A higher order makes its peak narrower."""
    q = wave_numbers(shape)
    squared = sum(each**2 for each in q) * width**2
    if fourfold:
        squared = squared * (1 + fourfold * np.cos(4 * np.arctan2(*q)))
    amplitudes = (squared * np.exp(1 - squared / 2) / 2) ** (order / 2)
    return amplitudes / np.sqrt((amplitudes**2).mean())


def counts_of(dense, rng):
    """Two phases of 2 and 9 particles to a site, out of 10, with the noise of each site."""
    return rng.binomial(10, np.where(dense, 0.9, 0.2)).astype(np.int32)


def labelled(counts, times, periodic=True):
    axes = ("y", "x")[4 - counts.ndim :]
    coords = {"replica": np.arange(len(counts)), "time": np.asarray(times, float), "n_max": 10.0}
    coords |= {f"periodic_{axis}": np.int8(periodic) for axis in axes}
    return xr.DataArray(counts, coords, ("replica", "time", *axes), "density")


def domains(shape, replicas, times=TIMES, width=2.0, seed=0, periodic=True, reshaping=0.0, fourfold=0.0):
    """The signs of a smooth random field whose length grows from `width` as t^(1/3), with on-site noise.

    Its overlap with the first frame falls as the power -AGEING of that length. With `reshaping`, its peak
    narrows as that power of time. Between walls it is a part of a larger field.
    """
    rng, growth = np.random.default_rng(seed), (np.asarray(times) / times[0]) ** (1 / 3)
    whole = shape if periodic else tuple(side + side // 4 for side in shape)
    bands = [band(whole, width * each, 2 * each ** (3 * reshaping), fourfold) for each in growth]
    # The signs of two Gaussians overlap by 2/pi times the arcsine of their correlation.
    memory = np.sin(np.pi / 2 * growth**-AGEING) / [(each * bands[0]).mean() for each in bands]
    kept = np.minimum(memory[1:] / memory[:-1], 1)
    half = np.s_[..., : whole[-1] // 2 + 1]
    counts = np.empty((replicas, len(times), *shape), np.int32)
    for replica in counts:
        white = rng.normal(size=whole)
        for step, amplitudes in enumerate(bands):
            if step:
                white = kept[step - 1] * white + np.sqrt(1 - kept[step - 1] ** 2) * rng.normal(size=whole)
            smooth = fft.irfftn(fft.rfftn(white) * amplitudes[half], whole)
            replica[step] = counts_of(smooth[tuple(map(slice, shape))] > 0, rng)
    return labelled(counts, times, periodic)


def discs(replicas, spread, seed=0, cells=4, cell=32):
    """One frame a replica, with a disc in each cell. The radii are 9 sites, give or take that share."""
    rng = np.random.default_rng(seed)
    radii = 9 * (1 + spread * np.sqrt(3) * rng.uniform(-1, 1, (replicas, 1, cells, 1, cells, 1)))
    y, x = (rng.uniform(-0.5, 0.5, radii.shape) + (cell - 1) / 2 for _ in "yx")
    sites = np.arange(cell)
    dense = (sites[:, None, None] - y) ** 2 + (sites - x) ** 2 <= radii**2
    return labelled(counts_of(dense.reshape(replicas, 1, cells * cell, -1), rng), [1])


def model_b(side, replicas, times, seed=0):
    """The Cahn-Hilliard equation from a random start, in semi-implicit steps of one unit of time."""
    rng, squared = np.random.default_rng(seed), sum(q**2 for q in wave_numbers((side, side)))
    squared = squared[:, : side // 2 + 1].astype(np.float32)
    gain, frames = squared / (1 + 2 * squared + squared**2), []
    for field in rng.normal(0, 0.1, (replicas, side, side)).astype(np.float32):
        modes = fft.rfft2(field)
        for steps in np.diff(np.rint(times).astype(int), prepend=0):
            for _ in range(steps):
                modes -= gain * (fft.rfft2(field * field * field) + (squared - 1) * modes)
                # A real field has no part that breaks this symmetry, so nothing would stop one from growing.
                modes[:, 0] = (modes[:, 0] + modes[-np.arange(side), 0].conj()) / 2
                field = fft.irfft2(modes)
            frames.append(field)
    return labelled(np.reshape(frames, (replicas, len(times), side, side)), np.rint(times))


def dealt(values, replicas):
    """A pool of replicas as many ensembles of so many, over the dimension "trial"."""
    values = values.drop_vars("replica").coarsen(replica=replicas, boundary="trim")
    return values.construct(replica=("trial", "replica"), keep_attrs=True)


def covered(value, error, truth):
    """The share of the values that lie within two errors of the truth, and the median error."""
    value, error = np.asarray(value), np.asarray(error)
    known = np.isfinite(value)
    assert known.mean() > 0.8, "most ensembles must give a value"
    return float((abs(value - truth) < 2 * error)[known].mean()), float(np.nanmedian(error))


class Pool:
    """Measurements of many replicas. Each method gives the values, the errors and the truth."""

    def __init__(self, size, side=128, seed=0):
        self.size, self.side, self.seed = size, side, seed
        frames = domains((side, side), size, width=2.5, seed=seed)
        self.correlations = analysis.correlation(frames)
        self.overlaps = analysis.autocorrelation(frames, TIMES[0])
        self.spectra = analysis.structure_factor(analysis.phase_field(frames))
        self.anisotropies = analysis.anisotropy(frames.isel(time=3))
        reshaped = domains((side, side), size, TIMES[::2], seed=seed + 1, reshaping=0.6)
        self.reshaped = analysis.correlation(reshaped), analysis.structure_factor(reshaped)
        self.droplets = analysis.droplets(discs(size, 0.2, seed))

    def rise(self, replicas):
        exact = self.spectra.isel(time=0).reset_coords(["phase_contrast"], drop=True)
        noise = np.random.default_rng(self.seed).gamma(exact.modes / 2, 2 / exact.modes, exact.shape)
        fit = analysis.spectrum_slope(dealt(exact.copy(data=noise) * exact.mean_q**4, replicas), (0, 0.5))
        return fit.slope, fit.error, 4

    def tail(self, replicas):
        last, between = self.spectra.isel(time=-1), (0.5, 1.0)
        fit = analysis.spectrum_slope(dealt(last, replicas), between)
        return fit.slope, fit.error, float(analysis.spectrum_slope(last, between).slope)

    def asymptote(self, replicas):
        sizes, truth = LAWS["3 + t^(1/2)"]
        fit = analysis.effective_exponent(noisy_sizes(sizes, replicas, self.size // replicas))
        return fit.asymptote, fit.asymptote_error, truth

    def ageing(self, replicas):
        sizes = analysis.domain_size(self.correlations)
        fit = ageing_of(dealt(self.overlaps, replicas), dealt(sizes, replicas), 2, (1.2, None))
        return fit.exponent, fit.error, AGEING

    def collapses(self, curves, replicas):
        is_spectrum, whole = "q" in curves.dims, (TIMES[0], TIMES[-1])
        method = "structure_factor" if is_spectrum else "correlation"
        sizes = analysis.domain_size(
            self.correlations if len(curves.time) == len(TIMES) else self.reshaped[0]
        )
        options = {} if is_spectrum else {"amplitude": "extrapolated"}
        return analysis.collapse(
            dealt(curves, replicas), window=whole, of=method, length=dealt(sizes, replicas), **options
        )

    def correlation_mismatch(self, replicas):
        found = self.collapses(self.reshaped[0], replicas)
        return found.mismatch, found.mismatch_error, float(found.mismatch.mean())

    def spectrum_mismatch(self, replicas):
        found = self.collapses(self.reshaped[1], replicas)
        return found.mismatch, found.mismatch_error, float(found.mismatch.mean())

    def anisotropy(self, replicas):
        found = [estimate(resampled(each)) for each in dealt(self.anisotropies, replicas).values]
        return *np.transpose(found), 1

    def width(self, replicas):
        parts = (dealt(self.droplets[name], replicas).values for name in ("count", "width", "distribution"))
        found = [pooled(*each) for each in zip(*parts, strict=True)]
        return *([each[name] for each in found] for name in ("width", "width_error")), 0.2


ROWS = {
    "`spectrum_slope` of `S = q^4`": Pool.rise,
    "`spectrum_slope` of Porod's tail": Pool.tail,
    "the asymptote of `3 + t^(1/2)`": Pool.asymptote,
    f"an ageing exponent of {AGEING}": Pool.ageing,
    "the mismatch of the correlation": Pool.correlation_mismatch,
    "the mismatch of the structure factor": Pool.spectrum_mismatch,
    "an anisotropy of 1": Pool.anisotropy,
    "a width of the droplets of 0.2": Pool.width,
}


def failed(found, of):
    """The share of some collapses whose mismatch is said to differ from their noise."""
    judge = np.vectorize(QUANTITIES[f"{of}_mismatch"].verdict)
    return float((judge(found.mismatch, found.mismatch_error, found.noise) == DIFFERS).mean())


def main():
    pool, header = Pool(POOL), " | ".join(f"{count} replicas" for count in REPLICAS) + " |\n|---|---|---|---|"
    print("| what is measured |", header)
    for name, row in ROWS.items():
        cells = ("{:.0%} (± {:.2g})".format(*covered(*row(pool, count))) for count in REPLICAS)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    print("\n| collapse |", header)
    patterns = {"one shape": (pool.correlations, pool.spectra), "a changing shape": pool.reshaped}
    for name, both in patterns.items():
        for of, curves in zip(("correlation", "structure_factor"), both, strict=True):
            found = [pool.collapses(curves, count) for count in REPLICAS]
            cells = (f"{(each.mismatch / each.noise).median():.2f}; {failed(each, of):.0%}" for each in found)
            print(f"| {name}, by the {of.replace('_', ' ')} |", " | ".join(cells), "|", flush=True)
    control = analysis.summarize_scaling(model_b(256, 4, np.geomspace(32, 16384, 37)))
    table = scaling_findings(control)[0].table
    for row in ([], table.header, ["---"] * len(table.header), *table.rows):
        print("|", " | ".join(row), "|") if row else print()


if __name__ == "__main__":
    main()
