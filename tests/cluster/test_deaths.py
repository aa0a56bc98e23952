"""Workers that keep dying end the run, with the cause."""

import asyncio
import os
import time

import pytest
from distributed import WorkerPlugin

import rtdask
from rtdask.cluster.clients import connect
from tests.deploy.jobs import QUICK, QUICK_SPLIT


def submit_to_workers_that_die(keys, output, of_memory):
    class Doom(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and not key.startswith("sleep"):
                self.ballast = b"x" * (400_000_000 * of_memory)
                time.sleep(60 if of_memory else 0.7)
                os._exit(1)

    with connect(
        {"kind": "local", "workers": 1, "memory_limit": "400 MB" if of_memory else "2 GB"}
    ) as client:
        client.register_plugin(Doom())
        with pytest.raises(rtdask.RunError, match="workers keep dying") as raised:
            rtdask.submit(rtdask.Ensemble(**keys), client, output=output).wait(180)
        assert rtdask.attach(output).status().error == str(raised.value)
        return str(raised.value), len(client.get_events("worker-restart-memory"))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [QUICK, QUICK_SPLIT], ids=["replicas", "split"])
def test_workers_that_run_out_of_memory_soon_end_the_run(keys, tmp_path):
    message, deaths = submit_to_workers_that_die(keys, tmp_path, of_memory=True)
    assert "they run out of memory" in message and "limit of 381.47 MiB" in message
    assert deaths <= 5


@pytest.mark.slow
def test_workers_that_die_of_something_else_are_not_said_to_lack_memory(tmp_path):
    message, _ = submit_to_workers_that_die(QUICK, tmp_path, of_memory=False)
    assert "does not know why" in message and "of its 1.86 GiB" in message


def fault_after(rounds, *, size=1, used=0, retired=False, progress=0):
    """The verdict when all of `size` workers have been replaced so many times."""
    from rtdask.run.deaths import Deaths

    def crew(number):
        return {f"w{number}-{i}": {"memory_limit": 100, "metrics": {"memory": used}} for i in range(size)}

    class Scheduler:
        async def events(self, topic):
            gone = (name for number in range(rounds) for name in crew(number))
            return [(0, {"worker": name, "expected": retired}) for name in gone if topic == "all"]

    deaths = Deaths()
    for number in range(rounds + 1):
        asyncio.run(deaths.look(Scheduler(), crew(number), progress * number))
    return deaths.fault()


def test_only_deaths_that_follow_each_other_with_no_progress_end_a_run():
    assert fault_after(10) and fault_after(3, used=90)
    assert not fault_after(9, size=50)
    assert not fault_after(2, used=90)
    assert not fault_after(20, retired=True)
    assert not fault_after(20, used=90, progress=0.01)


def killed_as_they_start(folder, monkeypatch, times):
    script = folder / "preload.py"
    script.write_text(
        "import os\n"
        "def dask_setup(worker):\n"
        f'    with open({str(folder / "starts")!r}, "a") as starts:\n'
        "        before = starts.tell()\n"
        '        starts.write(".")\n'
        f"    if before < {times}:\n"
        "        os.kill(os.getpid(), 9)\n"
    )
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([str(script)]))
    return connect({"kind": "local"}, workers=1)


@pytest.mark.slow
def test_a_local_worker_that_is_killed_as_it_starts_is_replaced(tmp_path, monkeypatch):
    with killed_as_they_start(tmp_path, monkeypatch, 1) as client:
        assert client.submit(abs, -1).result(60) == 1
    assert (tmp_path / "starts").read_text() == ".."


@pytest.mark.slow
def test_a_local_worker_that_never_starts_is_an_error(tmp_path, monkeypatch):
    with (
        pytest.raises(rtdask.RunError, match="failed to start"),
        killed_as_they_start(tmp_path, monkeypatch, 999),
    ):
        pass


@pytest.mark.parametrize(
    ("earlier", "between", "size", "ends"),
    [(0, 2, 1, True), (0, 1, 1, False), (9, 0, 1, False), (0, 4, 4, False)],
)
def test_workers_that_come_and_go_between_two_looks_count(earlier, between, size, ends):
    from rtdask.run.deaths import Deaths

    stopped = [f"old{number}" for number in range(earlier)]

    class Scheduler:
        async def events(self, topic):
            return [(0, {"worker": name}) for name in stopped if topic == "worker-restart-memory"]

    deaths, crew = Deaths(), {f"w{i}": {"memory_limit": 100, "metrics": {}} for i in range(size)}
    asyncio.run(deaths.look(Scheduler(), crew, 0))
    stopped += [*crew, *(f"brief{number}" for number in range(between))]
    asyncio.run(deaths.look(Scheduler(), {}, 0))
    assert bool(deaths.fault()) == ends


@pytest.mark.parametrize(("processes", "ends"), [([1, 2, 3], True), ([1, 1, 1], False)])
def test_deaths_that_are_reported_under_one_address_each_count(processes, ends):
    from rtdask.run.deaths import Deaths

    stopped = []

    class Scheduler:
        async def events(self, topic):
            return [(0, {"worker": "w", "pid": pid}) for pid in stopped if topic == "worker-restart-memory"]

    deaths = Deaths()
    asyncio.run(deaths.look(Scheduler(), {"w": {"memory_limit": 100, "metrics": {}}}, 0))
    stopped += processes
    asyncio.run(deaths.look(Scheduler(), {}, 0))
    assert bool(deaths.fault()) == ends


def test_unseen_deaths_from_before_the_latest_progress_do_not_count():
    from rtdask.run.deaths import Deaths

    stopped = []

    class Scheduler:
        async def events(self, topic):
            return [(0, {"worker": name}) for name in stopped if topic == "worker-restart-memory"]

    def look(name, progress):
        asyncio.run(deaths.look(Scheduler(), {name: {"memory_limit": 100, "metrics": {}}}, progress))

    deaths = Deaths()
    look("first", 0)
    look("second", 0)
    stopped += ["a", "b", "c"]
    look("second", 0.5)
    assert not deaths.fault()
