"""Kill runs again and again, and check that no frame is ever wrong and that every store resumes.

    python -m benchmarks.soak [--kills 60] [--seed 0]

Ensembles of replicas and split lattices take turns. Each is submitted until it is complete, with a
new number of workers and a new split each time, while SIGKILL hits a worker, the driver alone, or
everything. The seed fixes the choices and the delays; what a run is doing at that moment varies.
"""

import argparse
import collections
import itertools
import random
import signal
import tempfile
import time
from pathlib import Path

from tests.deploy.jobs import REPLICAS, SPLIT, Job, kill_a_worker, kill_everything
from tests.deploy.processes import alive, family, kill, until

SPLITS = ([2, 2], [1, 3], [2, 1], [3, 2])
START_SECONDS = 3  # Some kills come within this time of the start, before any frame is written.


def disturb(job, dice, kills):
    """Submit once, and kill until the driver is gone. Returns whether it finished instead."""
    with job.driver("--workers", dice.randint(1, 3)) as driver:
        while True:
            done = job.share_done()
            if dice.random() < 0.3 or done == 1:
                time.sleep(dice.uniform(0, START_SECONDS))
            else:
                job.reach(done, driver)
                time.sleep(dice.uniform(0, 0.5))
            if driver.poll() is not None:
                break
            victim = dice.choice(["worker", "worker", "driver", "everything"])
            if victim == "worker":
                kills[victim] += kill_a_worker(driver, dice)
                continue
            if victim == "everything":
                kill_everything(driver)
            else:
                kill_the_driver(driver)
            kills[victim] += driver.returncode != 0
            break
    assert driver.returncode in (0, -signal.SIGKILL), job.log.read_text()
    return driver.returncode == 0


def kill_the_driver(driver):
    everyone = family(driver.pid)
    kill(everyone[:1])
    driver.wait()
    until(lambda: not alive(everyone), "the workers to follow their driver")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=60, help="go on until there were this many")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    dice, kills = random.Random(options.seed), collections.Counter()
    for stores, (name, keys) in enumerate(itertools.cycle({"replicas": REPLICAS, "split": SPLIT}.items()), 1):
        with tempfile.TemporaryDirectory() as folder:
            for submits in itertools.count(1):
                job = Job(Path(folder), keys, **({"split": dice.choice(SPLITS)} if name == "split" else {}))
                if disturb(job, dice, kills):
                    print(
                        f"{name}: complete after {submits} submits; kills so far: {dict(kills)}", flush=True
                    )
                    break
            job.assert_complete()
        if kills.total() >= options.kills:
            print(f"{kills.total()} kills, {stores} stores: every value equals that of rtdask.simulate")
            return


if __name__ == "__main__":
    main()
