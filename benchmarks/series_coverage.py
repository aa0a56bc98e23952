"""How often the errors of a steady mean, a cumulant and their like reach the truth, on synthetic series.

    python -m benchmarks.series_coverage

docs/watching.md sums up its table, which takes about a minute. The series are those that the tests use.
"""

import numpy as np

from rtdask import analysis
from tests.watching.test_series import TRIALS, covers, cumulants, noise, stops, walks


def rows():
    """What is measured, on what, and its values, its errors and the truth."""
    for replicas, length, memory in ((1, 4000, 20), (4, 1000, 20), (16, 200, 10)):
        series = noise(replicas, length, memory, seed=1)
        found = analysis.steady_mean(3 + series + 5 * np.exp(-series.t / (length / 80)))
        case = f"{replicas} x {length // memory} autocorrelation times, with a transient"
        yield "steady_mean", case, found["mean"], found.error, 3
    found = analysis.binder_cumulant(noise(4, 4000, 5, seed=1))
    yield "binder_cumulant", "4 x 800 autocorrelation times of Gaussian noise", found.cumulant, found.error, 0
    for error in (0.001, 0.008):
        found = analysis.crossing(cumulants(error, trials=TRIALS), "heat")
        yield (
            "crossing",
            f"three sizes, whose cumulants have errors of {error}",
            found.value,
            found.error,
            2.27,
        )
    times = 0.5 + np.random.default_rng(1).exponential(1.5, (TRIALS, 200))
    for until, share in ((1.5, "half"), (100, "all")):
        found = analysis.survival(stops(times, until))
        yield "survival", f"200 replicas, of which {share} stop", found.mean_time, found.error, 2
    found = analysis.diffusivity(walks(8))
    yield "diffusivity", "8 x 300 random walks", found.diffusivity, found.error, 0.5


if __name__ == "__main__":
    print("| function | series | within two errors | median error |\n|---|---|---|---|")
    for name, case, values, errors, truth in rows():
        print(f"| `{name}` | {case} | {covers(values, errors, truth):.0%} | {float(errors.median()):.2g} |")
