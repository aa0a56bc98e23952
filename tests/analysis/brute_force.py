"""The measurements as their definitions read, one site at a time, on a single frame."""

import itertools

import numpy as np


def step(site, offset, shape, periodic):
    """The site at that offset, or None beyond a wall."""
    moved = np.add(site, offset)
    if any(not wraps and not 0 <= m < n for m, n, wraps in zip(moved, shape, periodic, strict=True)):
        return None
    return tuple(moved % shape)


def offsets(shape):
    return list(itertools.product(*(range(-(n // 2), (n + 1) // 2) for n in shape)))


def correlation_map(frame, periodic):
    excess = frame - frame.mean()
    values = []
    for offset in offsets(frame.shape):
        pairs = [(site, step(site, offset, frame.shape, periodic)) for site in np.ndindex(frame.shape)]
        values.append(np.mean([excess[a] * excess[b] for a, b in pairs if b is not None]))
    return np.reshape(values, frame.shape)


def power_map(frame):
    places = np.indices(frame.shape).reshape(frame.ndim, -1).T / frame.shape
    waves = np.exp(-2j * np.pi * np.array(offsets(frame.shape)) @ places.T)
    return (abs(waves @ (frame - frame.mean()).ravel()) ** 2 / frame.size).reshape(frame.shape)


def shells(values, *, wave_numbers):
    side = min(values.shape)
    scale = side / np.array(values.shape) if wave_numbers else 1
    nearest = np.array([round(np.linalg.norm(np.multiply(o, scale))) for o in offsets(values.shape)])
    wanted = [m for m in range(int(wave_numbers), side) if m < side / 2]
    return np.array([values.ravel()[nearest == m].mean() for m in wanted])


def first_zero(curve):
    for r in range(1, len(curve)):
        if curve[0] > 0 and curve[r] <= 1e-12 * curve[0]:
            return r - 1 + curve[r - 1] / (curve[r - 1] - curve[r])
    return np.nan


def chord(frame, periodic, cutoff, axis):
    total = 0
    for site in np.ndindex(frame.shape):
        seen = {site}
        for sign in (1, -1):
            offset = sign * np.eye(frame.ndim, dtype=int)[axis]
            here = step(site, offset, frame.shape, periodic)
            while here is not None and here not in seen and abs(frame[here] - frame[site]) < cutoff:
                seen.add(here)
                here = step(here, offset, frame.shape, periodic)
        total += len(seen) - 1
    return total / frame.size


def cluster_sizes(frame, periodic, threshold):
    left = {site for site in np.ndindex(frame.shape) if frame[site] > threshold}
    moves = [*np.eye(frame.ndim, dtype=int), *-np.eye(frame.ndim, dtype=int)]
    sizes = []
    while left:
        found = [left.pop()]
        for site in found:
            neighbours = {step(site, move, frame.shape, periodic) for move in moves} & left
            left -= neighbours
            found += neighbours
        sizes.append(len(found))
    return sizes


def box_counts(frame, periodic, side):
    inside = list(np.ndindex(*[side] * frame.ndim))
    boxes = [[step(site, o, frame.shape, periodic) for o in inside] for site in np.ndindex(frame.shape)]
    return np.array([sum(frame[site] for site in box) for box in boxes if None not in box])


def phase_densities(frame, dense, periodic):
    """The mean count over the deepest third of each phase, given which sites are dense."""
    moves = [*np.eye(frame.ndim, dtype=int), *-np.eye(frame.ndim, dtype=int)]
    depth = np.zeros(frame.shape, int)
    for site in np.ndindex(frame.shape):
        while depth[site] < 127:
            around = [step(site, move * (depth[site] + 1), frame.shape, periodic) for move in moves]
            if any(other is None or dense[other] != dense[site] for other in around):
                break
            depth[site] += 1
    means = []
    for phase in (~dense, dense):
        least = max(d for d in range(128) if (phase & (depth >= d)).sum() >= phase.sum() / 3)
        means.append(frame[phase & (depth >= least)].mean())
    return means
