"""Each measurement equals its definition on small random frames."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rtdask import analysis
from tests.analysis import brute_force
from tests.analysis.samples import blobs, frame


@st.composite
def lattices(draw):
    shape = draw(st.tuples(st.integers(1, 24)) | st.tuples(st.integers(1, 8), st.integers(1, 8)))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    counts = rng.integers(0, draw(st.sampled_from([1, 2, 6, 11])), shape)
    return counts * draw(st.sampled_from([1, 0.75])), [draw(st.booleans()) for _ in shape]


def close(actual, expected):
    assert_allclose(actual, expected, atol=1e-9, strict=False)
    assert np.shape(actual) == np.shape(expected)


@settings(max_examples=60)
@given(lattices())
def test_correlation(lattice):
    counts, periodic = lattice
    expected = brute_force.correlation_map(counts, periodic)
    radial = brute_force.shells(expected, wave_numbers=False)
    close(analysis.correlation(frame(counts), None, periodic=periodic), expected)
    close(analysis.correlation(frame(counts), periodic=periodic), radial)
    close(analysis.domain_size(frame(counts), periodic=periodic), brute_force.first_zero(radial))
    close(radial[0], counts.var())
    by_axis = analysis.correlation(frame(counts), "axes", periodic=periodic)
    middle = [n // 2 for n in counts.shape]
    close(by_axis.sel(axis="x").dropna("r"), expected[(*middle[:-1], slice(middle[-1], None))])
    if counts.ndim == 2:
        close(by_axis.sel(axis="y").dropna("r"), expected[middle[0] :, middle[1]])


@settings(max_examples=60)
@given(lattices())
def test_structure_factor(lattice):
    counts, _ = lattice
    expected = brute_force.power_map(counts)
    radial = brute_force.shells(expected, wave_numbers=True)
    q = 2 * np.pi * np.arange(1, len(radial) + 1) / min(counts.shape)
    full, found = analysis.structure_factor(frame(counts), None), analysis.structure_factor(frame(counts))
    close(full, expected)
    close(found, radial)
    close(found.q, q)
    length = 2 * np.pi / np.average(q, weights=radial) if radial.sum() > 1e-20 else np.nan
    close(analysis.domain_size(frame(counts), "structure_factor"), length)
    by_axis = analysis.structure_factor(frame(counts), "axes")
    for axis in frame(counts).dims:
        line = full.sel({dim: 0 for dim in full.dims if dim != f"q{axis}"})
        line = line[line[f"q{axis}"] > 0]
        close(by_axis.sel(axis=axis).dropna("q"), line)
        close(by_axis.sel(axis=axis).dropna("q").q, line[f"q{axis}"])


@given(lattices(), st.sampled_from([0.5, 1, 2, 3, 5, 20]))
def test_chord(lattice, cutoff):
    counts, periodic = lattice
    expected = [brute_force.chord(counts, periodic, cutoff, axis) for axis in range(counts.ndim)]
    for axis, value in [*zip(frame(counts).dims, expected, strict=True), (None, np.mean(expected))]:
        close(analysis.domain_size(frame(counts), "chord", cutoff, axis, periodic=periodic), value)


@given(lattices(), st.sampled_from([0, 2, 4]), st.sampled_from([1, 1, 2, 5]))
def test_clusters(lattice, threshold, min_size):
    counts, periodic = lattice
    # The second frame shows that clusters do not leak between the frames of a batch.
    frames = frame(counts).expand_dims(time=3).copy(data=[counts, counts * 0, counts])
    found = analysis.clusters(frames, threshold, min_size=min_size, periodic=periodic)
    sizes = brute_force.cluster_sizes(counts, periodic, threshold)
    numbers = analysis.cluster_sizes(frames, threshold, periodic=periodic)
    close(numbers, np.outer([1, 0, 1], [sizes.count(size) for size in numbers["size"].values]))
    close((numbers * numbers["size"]).sum("size"), (frames > threshold).values.reshape(3, -1).sum(1))
    sizes = [size for size in sizes if size >= min_size]
    mean = np.mean(sizes) if sizes else np.nan
    close(found["count"], [len(sizes), 0, len(sizes)])
    close(found.mean_size, [mean, np.nan, mean])
    close(found.largest, np.multiply([1, 0, 1], max(sizes, default=0)))


@given(lattices())
def test_number_fluctuations(lattice):
    counts, periodic = lattice
    sides = range(1, min(counts.shape) + 1, 2)
    found = analysis.number_fluctuations(frame(counts), sides, periodic=periodic)
    means = [counts.mean() * side**counts.ndim for side in sides]
    boxes = [brute_force.box_counts(counts, periodic, side) for side in sides]
    close(found["mean"], means)
    close(found.variance, [((box - mean) ** 2).mean() for box, mean in zip(boxes, means, strict=True)])


@pytest.mark.parametrize("periodic", [(True,), (False,), (True, True), (False, True), (False, False)])
def test_coexistence(periodic):
    rng = np.random.default_rng(1)
    if len(periodic) == 1:
        dense = np.roll(np.repeat(np.arange(6) % 2 == 0, [9, 14, 30, 6, 11, 20]), 4)
    else:
        dense = np.roll(np.kron(blobs(rng, (4, 5), 0.3), np.ones((7, 7), bool)), (2, 3), (0, 1))
    counts = np.where(dense, 100, 10) + rng.integers(0, 3, dense.shape)
    # Sites are sorted by the majority of their neighbourhood, which rounds off the corners.
    votes = np.pad(dense.astype(float), 1, "edge")
    for axis in np.flatnonzero(periodic):
        np.moveaxis(votes, axis, 0)[[0, -1]] = np.moveaxis(votes, axis, 0)[[-2, 1]]
    windows = np.lib.stride_tricks.sliding_window_view(votes, (3,) * dense.ndim)
    majority = windows.reshape(*dense.shape, -1).mean(-1) > 0.5
    found = analysis.coexistence(frame(counts), periodic=periodic)
    close([found.low, found.high], brute_force.phase_densities(counts, majority, periodic))


@given(lattices())
def test_histogram_and_profile(lattice):
    counts, _ = lattice
    edges = [0.5, 1, 3, 4.5, 9]
    close(analysis.histogram(frame(counts), edges), np.histogram(counts, edges)[0] / counts.size)
    close(analysis.profile(frame(counts)), np.atleast_2d(counts).mean(0))
    if counts.ndim == 2:
        close(analysis.profile(frame(counts), "y"), counts.mean(1))
