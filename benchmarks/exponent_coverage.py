"""How often two errors of a fitted exponent reach the truth, on synthetic growth curves.

    python benchmarks/exponent_coverage.py

It prints the table of docs/analysis.md.
"""

import numpy as np
import xarray as xr

from rtdask import analysis

TIMES = np.geomspace(10, 3000, 16)
REPLICAS = (2, 4, 8)
TRIALS = 1000
NOISE = 0.08  # Of one replica's size at one time.
MEMORY = 1.5  # The noise forgets itself over this much of the logarithm of time.

# The size against time, and the exponent that it tends to.
LAWS = {
    "t^(1/4)": (10 * TIMES**0.25, 0.25),
    "t^(1/2)": (10 * TIMES**0.5, 0.5),
    "(t + 30)^(1/4)": (10 * (TIMES + 30) ** 0.25, 0.25),
    "(t + 30)^(1/2)": (10 * (TIMES + 30) ** 0.5, 0.5),
    "3 + t^(1/2)": (3 + TIMES**0.5, 0.5),
}


def noisy_fits(sizes, replicas, trials, noise=NOISE, memory=MEMORY, window=None):
    """Fits of `sizes` times a noise that is correlated in time, over the dimension "trial"."""
    wander = np.random.default_rng(replicas).normal(size=(trials, replicas, len(TIMES)))
    kept = (TIMES[0] / TIMES[1]) ** (1 / memory)
    for step in range(1, len(TIMES)):
        wander[..., step] = kept * wander[..., step - 1] + np.sqrt(1 - kept**2) * wander[..., step]
    curves = xr.DataArray(sizes * np.exp(noise * wander), {"time": TIMES}, ("trial", "replica", "time"))
    return analysis.fit_power_law(curves, window)


def coverage(fits, truth):
    """The share of the fits with an exponent in which it is within two errors of the truth."""
    return float((abs(fits.exponent - truth) < 2 * fits.exponent_error).sum() / fits.exponent.count())


def main():
    print("| sizes |", " | ".join(f"{count} replicas" for count in REPLICAS), "|\n|---|---|---|---|")
    for name, (sizes, truth) in LAWS.items():
        fits = [noisy_fits(sizes, count, TRIALS) for count in REPLICAS]
        cells = [f"{coverage(fit, truth):.0%} (± {fit.exponent_error.median():.3f})" for fit in fits]
        print(f"| `{name}` |", " | ".join(cells), "|")
    shares = [(noisy_fits(15, count, TRIALS).verdict == "coarsening").mean() for count in REPLICAS]
    print("| constant: called coarsening |", " | ".join(f"{share:.1%}" for share in shares), "|")


if __name__ == "__main__":
    main()
