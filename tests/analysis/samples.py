"""Fields with known answers, shaped like the product's."""

import contextlib

import dask
import numpy as np
import xarray as xr
from scipy import ndimage

import rtdask


def frame(values, **coords):
    values = np.asarray(values)
    return xr.DataArray(values, dims=("y", "x")[-values.ndim :], coords=coords)


def stripes(width, length, low=0, high=10):
    return np.where(np.arange(length) // width % 2 == 0, high, low)


def disc(radius, side, center=(0, 0)):
    y, x = ((np.indices((side, side)).T - center + side // 2) % side - side // 2).T
    return y**2 + x**2 <= radius**2


def blobs(rng, shape, width):
    return ndimage.gaussian_laplace(rng.normal(size=shape), 1.4 * width, mode="wrap", truncate=6) > 0


def coarsening(shape=(96, 96), times=(10, 30, 100, 300), replicas=3, exponent=1 / 3, seed=0):
    """Noisy domains of 2 and 9 to a site, out of 10, whose size grows as t^exponent."""
    rng = np.random.default_rng(seed)
    widths = [2 * (max(t, 0.1) / 10) ** exponent for t in times]
    dense = np.array([[blobs(rng, shape, width) for width in widths] for _ in range(replicas)])
    axes = ("y", "x")[-len(shape) :]
    coords = {"replica": np.arange(replicas), "time": np.array(times, float), "n_max": 10.0}
    coords |= {axis: np.arange(n) for axis, n in zip(axes, shape, strict=True)}
    coords |= {f"periodic_{axis}": np.int8(1) for axis in axes}
    counts = rng.binomial(10, np.where(dense, 0.9, 0.2)).astype(np.int32)
    return xr.Dataset({"density": (("replica", "time", *axes), counts)}, coords)


def simulated(times, replicas=2, sweep=None, initial=None, **model):
    keys = {key: value for key, value in {"sweep": sweep, "initial": initial}.items() if value}
    model = {"hop_rate": 10, "tumble_rate": 1} | model
    return rtdask.simulate(rtdask.Ensemble(model=model, times=times, replicas=replicas, seed=1, **keys))


def swept(name, datasets):
    """One Dataset from a mapping of labels to Datasets, with the lattice's coordinates along the sweep."""
    labels = xr.DataArray(list(datasets), dims=name)
    along = [key for key in ("n_max", "periodic_x", "periodic_y") if key in next(iter(datasets.values()))]
    return xr.concat(datasets.values(), labels, data_vars="all", coords=along)


@contextlib.contextmanager
def no_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("something computed before it was asked to")

    with dask.config.set(scheduler=refuse):
        yield


def tasks_of(sites):
    """Make frames of more than this many sites too large for one task."""
    return dask.config.set({"array.chunk-size": f"{sites * 128}B"})
