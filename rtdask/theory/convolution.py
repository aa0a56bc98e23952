"""Marginals of independent counts whose total is fixed.

Weights are arrays of logarithms, indexed by the count from 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

#: `quick` drops weights this far below the largest, so that no product of two is subnormal.
DEPTH = 340.0

Convolve = Callable[[np.ndarray, np.ndarray], np.ndarray]


def careful(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Convolve in logarithms throughout, which holds any range of weights."""
    short, long = sorted((first, second), key=len)
    total = np.full(len(short) + len(long) - 1, -np.inf)
    for shift, weight in enumerate(short):
        window = total[shift : shift + len(long)]
        np.logaddexp(window, long + weight, out=window)
    return total


def quick(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Convolve as plain numbers, a hundred times faster. An FFT would lose all but the largest terms."""
    total = np.full(len(first) + len(second) - 1, -np.inf)
    start, scale, factors = 0, 0.0, []
    for weights in (first, second):
        top = weights.max()
        if top == -np.inf:
            return total
        kept = weights > top - DEPTH
        low, high = np.flatnonzero(kept)[[0, -1]]
        factors.append(np.exp(np.where(kept, weights - top, -np.inf)[low : high + 1]))
        start, scale = start + low, scale + top
    product = np.convolve(factors[0], factors[1])
    with np.errstate(divide="ignore"):
        total[start : start + len(product)] = np.log(product) + scale
    return total


@dataclass
class _Tree:
    """Sites halved again and again: weights are gathered upward, and the fixed total handed down."""

    total: int
    convolve: Convolve

    def join(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        joined = self.convolve(first, second)[: self.total + 1]
        possible = np.flatnonzero(joined > -np.inf)
        return joined[: possible[-1] + 1 if len(possible) else 1]

    def power(self, weights: np.ndarray, times: int) -> np.ndarray:
        if times == 0:
            return np.zeros(1)
        half = self.power(weights, times // 2)
        whole = self.join(half, half)
        return self.join(whole, weights) if times % 2 else whole

    def outside(self, parent: np.ndarray, sibling: np.ndarray, length: int) -> np.ndarray:
        """The weight of all else, given that one part holds n: ``sum_k parent[n + k] sibling[k]``."""
        found = self.convolve(parent, sibling[::-1])[len(sibling) - 1 :][:length]
        return np.pad(found, (0, length - len(found)), constant_values=-np.inf)

    def joint(self, weights: np.ndarray, repeats: Sequence[int]) -> np.ndarray:
        """For each kind of site, the weight of one such site holding n and all of them the total."""
        peers = [self.power(row, count - 1) for row, count in zip(weights, repeats, strict=True)]
        levels = [[self.join(row, rest) for row, rest in zip(weights, peers, strict=True)]]
        while len(level := levels[-1]) > 1:
            level += [np.zeros(1)] * (len(level) % 2)
            levels.append([self.join(*pair) for pair in zip(level[::2], level[1::2], strict=True)])
        above = [np.where(np.arange(self.total + 1) == self.total, 0, -np.inf)]
        for level in reversed(levels[:-1]):
            above = [self.outside(above[i // 2], level[i ^ 1], len(part)) for i, part in enumerate(level)]
        rests = zip(above[: len(peers)], peers, strict=True)
        return weights + np.array([self.outside(*rest, weights.shape[1]) for rest in rests])


def marginals(weights: np.ndarray, repeats: Sequence[int], total: int) -> np.ndarray:
    """The distribution of one site's count, for each kind of site, given the sum of all counts.

    Row k of `weights` is the logarithm of a distribution that `repeats[k]` sites have. The mean of
    their sum should be near `total`. Then `quick` drops nothing that matters, unless the total lies
    in a deep gap between two phases.
    """
    joint = _Tree(total, quick).joint(weights, repeats)
    if joint.max(axis=1).min() < -DEPTH / 2:
        joint = _Tree(total, careful).joint(weights, repeats)
    return special.softmax(joint, axis=1)
