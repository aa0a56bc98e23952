"""The compile cache, with real processes. Most cases use a small package, which compiles in a moment."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import pytest

from rtdask import jit

ROOT = Path(jit.__file__).parents[1]
PACKAGE = {
    "numbers_.py": "OFFSET = 1\nUNUSED = 1\nclass Pair(__import__('typing').NamedTuple):\n a: int\n b: int\n",
    "callee.py": "from rtdask.jit import inline\n@inline\ndef scaled(x):\n return 2 * x\n",
    "loops.py": """
from callee import scaled
from numbers_ import OFFSET
from rtdask.jit import compiled
@compiled
def first(x):
    return scaled(x) + OFFSET
@compiled
def second(x):
    return -x
@compiled
def field(pair):
    return pair.a
""",
}
# Each line of input is run in a fork, which prints its `answer`, and whether anything had to be compiled.
SERVER = """
import builtins, errno, io, json, os, resource, sys, threading
from rtdask.jit import on_compile

def stale(*args, **kwargs):
    raise OSError(errno.ESTALE, "Stale file handle")

def serve(line):
    compiles = []
    with on_compile(lambda: compiles.append(1)):
        exec("import loops, numbers_; from loops import *;" + line, globals())
    print(json.dumps([answer, bool(compiles)]), flush=True)

import numba
numba.njit(lambda: 0)()  # Loads the compiler once, for all the forks.
for line in sys.stdin:
    if not os.fork():
        try:
            os.chdir(json.loads(line)[0])
            sys.path.insert(0, os.getcwd())
            numba.config.CACHE_DIR = json.loads(line)[1]
            serve(json.loads(line)[2])
        except BaseException as error:
            print(json.dumps([repr(error), None]), flush=True)
        os._exit(0)
    os.wait()
"""
ALL = "answer = [first(3), first(0.25), second(3)]"
RIGHT = [7, 1.5, -3]


def python(*arguments, cache, **options):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", "-c", *map(str, arguments)], env=env, **pipes, **options)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with python(SERVER, cache=tmp_path_factory.mktemp("unused")) as process:
        yield process


@pytest.fixture
def package(tmp_path):
    (tmp_path / "package").mkdir()
    for name, text in PACKAGE.items():
        (tmp_path / "package" / name).write_text(text)
    return tmp_path / "package"


@pytest.fixture
def fresh(server, package, tmp_path):
    """Run a line in a new process."""

    def run(line=ALL, folder=package):
        print(json.dumps([str(folder), str(tmp_path / "cache"), line]), file=server.stdin, flush=True)
        return tuple(json.loads(server.stdout.readline()))

    return run


def entries(tmp_path):
    return sorted(path for path in (tmp_path / "cache").rglob("*") if path.is_file())


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_copy_elsewhere_shares_the_entries(fresh, package, tmp_path):
    assert fresh() == (RIGHT, True)
    copy = shutil.copytree(package, tmp_path / "copy", copy_function=shutil.copy)
    edit(copy / "numbers_.py", "UNUSED = 1", "UNUSED = 2")
    assert fresh(folder=copy) == (RIGHT, False)
    assert len(entries(tmp_path)) == 3


def test_a_change_in_anything_that_decides_the_code_is_noticed(fresh, package):
    line = "answer = first(3)"
    assert fresh(line) == (7, True)
    edit(package / "callee.py", "2 * x", "3 * x")
    assert fresh(line) == (10, True)
    edit(package / "numbers_.py", "OFFSET = 1", "OFFSET = 2")
    assert fresh(line) == (11, True)
    assert fresh(f"loops.OFFSET = 5; {line}") == (14, True)
    assert fresh(f"numba.__version__ += '.1'; {line}") == (11, True)
    assert fresh(f"numba.config.BOUNDSCHECK = 1; {line}") == (11, True)
    assert fresh(line) == (11, False)

    line = "answer = field(numbers_.Pair(a=1, b=2))"
    assert fresh(line) == (1, True)
    edit(package / "numbers_.py", " a: int\n b: int", " b: int\n a: int")
    assert fresh(line) == (1, True)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_under_the_new_name(fresh):
    upgrade = f"open('callee.py', 'w').write({PACKAGE['callee.py'].replace('2 * x', '3 * x')!r})"
    assert fresh(f"{upgrade}; answer = first(3)") == (7, True)
    assert fresh("answer = first(3)") == (10, True)


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda contents: [content[: len(content) // 2] for content in contents],
        lambda contents: [b""] * len(contents),
        lambda contents: map(flip_a_bit, contents),
        lambda contents: contents[1:] + contents[:1],
    ],
    ids=["short", "empty", "one bit", "swapped"],
)
def test_damaged_entries_are_made_anew(fresh, tmp_path, damage):
    fresh()
    files = entries(tmp_path)
    for path, content in zip(files, damage([path.read_bytes() for path in files]), strict=True):
        path.write_bytes(content)
    assert fresh(ALL + " + [sum(first.stats.cache_hits.values()), len(second.stats.cache_hits)]") == (
        [*RIGHT, 0, 0],
        True,
    )
    assert fresh() == (RIGHT, False)


def test_a_full_quota_costs_a_compile_and_leaves_nothing_behind(fresh, tmp_path):
    assert fresh(f"resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); {ALL}") == (RIGHT, True)
    assert entries(tmp_path) == []


def test_stale_handles_cost_a_compile(fresh):
    fresh()
    assert fresh(f"io.open = os.replace = os.unlink = os.mkdir = stale; {ALL}") == (RIGHT, True)
    assert fresh() == (RIGHT, False)


def test_a_folder_that_cannot_be_read_or_made_costs_a_compile(fresh, tmp_path):
    (tmp_path / "cache").write_text("in the way")
    assert fresh() == (RIGHT, True)


RACER = """
import os, sys
import rtdask

def replace(source, target, rename=os.replace):
    if "run_one_cell" in os.path.basename(target):
        print("renaming", flush=True)
        sys.stdin.readline()
    rename(source, target)

os.replace = replace
interaction = {"kind": "none"} if sys.argv[1] == "free" else {"kind": "exclusion", "n_max": 10}
model = rtdask.Model(shape=[16, 16], mean_density=8, hop_rate=10, tumble_rate=1, interaction=interaction)
print(int(rtdask.simulate(rtdask.Ensemble(model=model, times=[5], seed=1)).density.max()), flush=True)
"""


@pytest.mark.slow
def test_two_models_that_race_into_a_cold_cache_keep_their_own_code(tmp_path):
    """Both are held at their first rename. Then the last rename is the free model's, and any before
    that are the other's: with an index, this leaves exclusion's entry pointing at the free code."""

    def step(process):
        print(file=process.stdin, flush=True)
        return process.stdout.readline().strip()

    def finish(process, line):
        while line == "renaming":
            line = step(process)
        return int(line)

    with python(RACER, "free", cache=tmp_path) as free:
        assert free.stdout.readline() == "renaming\n"
        with python(RACER, "exclusion", cache=tmp_path) as exclusion:
            assert exclusion.stdout.readline() == "renaming\n"
            line = step(free)
            assert finish(exclusion, "renaming") == 10
        assert finish(free, line) > 10
    with python(RACER, "exclusion", cache=tmp_path) as later:
        assert later.communicate()[0] == "10\n"  # With no rename: it came from the cache.


def test_on_compile_hears_only_our_own_functions_on_its_own_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    heard = []
    with jit.on_compile(lambda: heard.append(threading.current_thread())):
        assert numba.njit(lambda: 1)() == 1
        other = threading.Thread(target=(elsewhere := jit.compiled(lambda: 2)))
        other.start()
        other.join()
        assert elsewhere.signatures and not heard
        assert (jit.compiled(lambda: 3)(), jit.compiled(lambda: 4)()) == (3, 4)
    assert jit.compiled(lambda: 5)() == 5
    assert heard == [threading.current_thread()]
