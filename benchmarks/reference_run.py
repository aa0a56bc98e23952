"""Check the paper's coarsening experiment against lengths measured with baseline.c.

    python benchmarks/reference_run.py reference.zarr

The ensemble is run into the store first, unless it is complete. The exit status is 1 if a check fails.
"""

import argparse
import sys

import numpy as np

import rtdask
from rtdask import analysis

MODEL = {
    "shape": [200, 200],
    "mean_density": 6,
    "hop_rate": 10,
    "tumble_rate": 1,
    "interaction": {"kind": "exclusion", "n_max": 10},
}
TIMES = [0, 10, 25, 50, 100, 175, 250, 350, 500, 700, 1000, 1500, 2500, 3500, 5000]
WINDOW = (250, 5000)

# The means of four runs of baseline.c, by time.
LENGTHS = {
    "correlation": {100: 9.8, 250: 12.9, 500: 16.6, 1000: 22, 2500: 29, 5000: 36},
    "structure_factor": {100: 21.4, 250: 28.1, 500: 36.6, 1000: 47, 2500: 64, 5000: 78},
    "chord": {100: 21.3, 250: 25.9, 500: 32, 1000: 40, 2500: 52, 5000: 63},
}


def departures(summary):
    """By method and time, how far the mean length is from baseline.c's, as a share of that."""
    return {
        method: {
            time: float(summary.mean_size.sel(length=method, time=time)) / expected - 1
            for time, expected in lengths.items()
            if time in summary.time
        }
        for method, lengths in LENGTHS.items()
    }


def describe(summary):
    for method in LENGTHS:
        fit = summary.sel(length=method)
        first, last = fit.window.values
        print(f"  {method:17} {fit.exponent:.3f} ± {fit.exponent_error:.3f}, t = {first:g} to {last:g}")
    first, last = summary.collapse_window.values
    low, high = summary.collapse_trial_mismatch.sel(trial_exponent=[0.2, 0.5]).values
    print(
        f"  {'collapse':17} {summary.collapse_exponent:.3f} ± {summary.collapse_exponent_error:.3f}, "
        f"t = {first:g} to {last:g}; mismatch {summary.collapse_mismatch:.1%}, "
        f"and {low:.1%} at 0.2 and {high:.1%} at 0.5"
    )
    return {
        "the exponent is between 0.29 and 0.38": 0.29 < summary.exponent.sel(length="correlation") < 0.38,
        "the collapse is best between 0.28 and 0.38": 0.28 < summary.collapse_exponent < 0.38,
        "it is twice as bad at 0.2 and 0.5": min(low, high) > 2 * summary.collapse_mismatch,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("store")
    ensemble = rtdask.Ensemble(model=MODEL, times=TIMES, replicas=4, seed=1, output=parser.parse_args().store)
    dataset = rtdask.submit(ensemble).result()

    summary = analysis.summarize(dataset).compute()
    found = departures(summary)
    print(f"{'time':19}" + "".join(f"{time:>14}" for time in found["chord"]))
    for method, shares in found.items():
        cells = (
            f"{LENGTHS[method][time] * (1 + share):.1f} ({share:+.0%})" for time, share in shares.items()
        )
        print(f"  {method:17}" + "".join(f"{cell:>14}" for cell in cells))
    worst = np.max([abs(share) for shares in found.values() for share in shares.values()])
    checks = {f"all lengths are within 15% of baseline.c's (the furthest by {worst:.1%})": worst < 0.15}
    print("default window")
    checks |= {f"default window: {name}": held for name, held in describe(summary).items()}
    print("given window")
    given = analysis.summarize(dataset, window=WINDOW).compute()
    checks |= {f"given window: {name}": held for name, held in describe(given).items()}
    for name, held in checks.items():
        print("ok    " if held else "FAILED", name)
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
