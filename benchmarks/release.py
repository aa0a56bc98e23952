"""Time the cases of kernels.py beside the last release, on one core, in one run.

    PYTHONPATH=. python benchmarks/release.py [FOLDER]    # about ten minutes

The release is installed from the git history into FOLDER, which is that of `make releases`. Each side runs
its own kernels.py in a process of its own. They take turns, and the best processor time of each counts.
"""

import json
import subprocess
import sys
from pathlib import Path

import kernels
import numpy as np
from kernels import EXCLUSION, header, model, row

from tests.releases.__main__ import ROOT, install
from tests.releases.drawing import RELEASES

# It reads a case, and then an empty line for each timing. A cost is in seconds for a unit of simulated time.
TIMER = """
import json, sys, kernels, rtdask
for line in sys.stdin:
    if line.strip():
        keys, watch, formed = json.loads(line)
        if formed:
            run, until = kernels.from_a_jam(rtdask.Model(**keys), formed)[0], 1e6
        else:
            run, until = kernels.engine(rtdask.Model(**keys), watch=kernels.Watch(**watch))
    else:
        print(run() / until, flush=True)
"""


def timer(python, source):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen(
        [python, "-I", "-c", f"import sys; sys.path.append('.'){TIMER}"], cwd=source / "benchmarks", **pipes
    )


def costs(timers, case, watch=None, formed=None, rounds=3):
    def ask(each, line):
        print(line, file=each.stdin)
        return float(each.stdout.readline())

    first = json.dumps([case.spec(), watch or {}, formed], default=lambda array: array[()].tolist()) + "\n"
    return np.min([[ask(each, "" if turn else first) for each in timers] for turn in range(rounds)], 0)


def other_cases():
    for name, case in kernels.target_cases().items():
        if case.sites != 200**2 or name == "Gaussian k = 1, 200 x 200":
            yield name, case, {}
    for family, cases in kernels.families().items():
        yield from ((f"{family}: {name}", case, {}) for name, case in cases.items() if name != "plain")
    for name, case, with_all in kernels.with_more_moves():
        yield f"{name}, with all the moves", with_all, {}
        yield f"{name}, with hops", case, {"watch": {"hops": True}}
        yield f"{name}, with tracers", case, {"watch": {"tracers": 1000}}
    for density, n_max, tumble, case in kernels.jams():
        yield f"jammed, {density} of {n_max}, tumble rate {tumble}", case, {}
        yield f"events, {density} of {n_max}, tumble rate {tumble}", case, {"formed": 100 / tumble}


def main(folder=ROOT / "build" / "releases"):
    release = RELEASES[-1]
    home = Path(folder).absolute() / release
    with timer(install(release, home), home / "source") as old, timer(sys.executable, ROOT) as new:
        header("case", f"{release}, ns", "now, ns", "times as fast")
        found = []
        for name, case, rounds in (
            ("exclusion, 200 x 200", model([200, 200], EXCLUSION), 15),
            ("Gaussian k = 2, 200 x 200", model([200, 200], kernels.gaussian(2)), 15),
            ("exclusion, 1024 x 1024 in tiles", model([1024, 1024], EXCLUSION), 5),
        ):
            found.append(kernels.nanoseconds(costs((old, new), case, rounds=rounds), case, 1))
            row(name, *found[-1], f"{found[-1][0] / found[-1][1]:.2f}")
        row("tiles, over 200 x 200", *found[2] / found[0], "")
        header("case", f"times as fast as {release}")
        for name, case, options in other_cases():
            then, now = costs((old, new), case, **options)
            row(name, f"{then / now:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
