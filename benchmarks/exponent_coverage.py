"""How a fit fares on synthetic growth curves: whether its error reaches the truth, and when it objects.

    python benchmarks/exponent_coverage.py

docs/analysis.md sums up its two tables.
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

# Sizes with no exponent to tend to, or that reach it only slowly.
OTHER_CURVES = {
    "step: 10, then 20 from t = 200": np.where(TIMES < 200, 10.0, 20.0),
    "logarithm: `(ln t)^2`": np.log(TIMES) ** 2,
    "logarithm: `ln t`": 5 * np.log(TIMES),
    "plateau: `t^(1/3)` until t = 300": 5 * np.minimum(TIMES, 300) ** (1 / 3),
    "offset: `3 + t^(1/2)`": LAWS["3 + t^(1/2)"][0],
    "constant": np.full(len(TIMES), 15.0),
}
POWER_LAWS = {f"power law: `t^(1/{n})`": 10 * TIMES ** (1 / n) for n in (2, 4, 10)}


def noisy_sizes(sizes, replicas, trials, noise=NOISE, memory=MEMORY):
    """`sizes` times a noise that is correlated in time, over the dimension "trial"."""
    wander = np.random.default_rng(replicas).normal(size=(trials, replicas, len(TIMES)))
    kept = (TIMES[0] / TIMES[1]) ** (1 / memory)
    for step in range(1, len(TIMES)):
        wander[..., step] = kept * wander[..., step - 1] + np.sqrt(1 - kept**2) * wander[..., step]
    return xr.DataArray(sizes * np.exp(noise * wander), {"time": TIMES}, ("trial", "replica", "time"))


def noisy_fits(sizes, replicas, trials, noise=NOISE, memory=MEMORY, window=None):
    return analysis.fit_power_law(noisy_sizes(sizes, replicas, trials, noise, memory), window)


def coverage(fits, truth):
    """The share of the fits with an exponent in which it is within two errors of the truth."""
    return float((abs(fits.exponent - truth) < 2 * fits.exponent_error).sum() / fits.exponent.count())


def objections(fits):
    """The share of the fits that give no exponent, and the share that give one with a remark."""
    refused = fits.exponent.isnull()
    return float(refused.mean()), float((~refused & (fits.remark != "")).mean())


def main():
    print("| sizes |", " | ".join(f"{count} replicas" for count in REPLICAS), "|\n|---|---|---|---|")
    for name, (sizes, truth) in LAWS.items():
        fits = [noisy_fits(sizes, count, TRIALS) for count in REPLICAS]
        cells = [f"{coverage(fit, truth):.0%} (± {fit.exponent_error.median():.3f})" for fit in fits]
        print(f"| `{name}` |", " | ".join(cells), "|")

    counts = (1, *REPLICAS)
    print("\n| sizes | 1 replica |", " | ".join(f"{count} replicas" for count in REPLICAS), "|")
    print("|---" * (len(counts) + 1) + "|")
    for name, sizes in (OTHER_CURVES | POWER_LAWS).items():
        shares = [objections(noisy_fits(sizes, count, TRIALS)) for count in counts]
        print(
            f"| {name} |", " | ".join(f"{refused:.0%} / {remarked:.0%}" for refused, remarked in shares), "|"
        )


if __name__ == "__main__":
    main()
