"""rtdask works when it is installed away from its checkout. The dependencies are borrowed, not installed."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests import needs

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
HEAVY = {"bokeh", "dask", "distributed", "holoviews", "numba", "numpy", "pandas", "panel", "xarray", "zarr"}


def run(*command, cwd, env=None):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | (env or {})
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the package as it is now, committed or not."""
    folder, git = tmp_path_factory.mktemp("repository"), needs.program("git")
    shutil.copytree(ROOT / "rtdask", folder / "rtdask")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    alone = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_SYSTEM": os.devnull}
    for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(git, "-c", "user.name=test", "-c", "user.email=test@example.com", *command, cwd=folder, env=alone)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, repository, tmp_path_factory):
    """The bin folder of a new environment."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    # Python reads no .pth files in a folder that a .pth file names, so the checkout stays out of sight.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", home / "dist", repository, cwd=home)
        (source,) = home.glob("dist/*.whl")
    else:
        source = f"git+{repository.as_uri()}"
    flags = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--ignore-installed"]
    run(home / "bin/python", "-m", "pip", "install", *flags, source, cwd=home)
    where = run(home / "bin/python", "-c", "import rtdask; print(rtdask.__file__)", cwd=home).stdout
    assert Path(where.strip()).is_relative_to(packages)
    return home / "bin"


def test_init_and_submit_work(installed, tmp_path):
    run(installed / "rtdask", "init", cwd=tmp_path)
    yaml, file = YAML(), tmp_path / "ensemble.yaml"
    keys = yaml.load(file)
    keys.update(times=[0, 0.1], replicas=2)
    yaml.dump(keys, file)
    run(installed / "rtdask", "submit", file.name, "--workers", 1, cwd=tmp_path)
    (store,) = tmp_path.glob("*.zarr")
    report = json.loads(run(installed / "rtdask", "status", store, "--json", cwd=tmp_path).stdout)
    assert (report["state"], report["frames_done"]) == ("complete", 4)


def test_help_loads_no_heavy_library(installed, tmp_path):
    done = run(installed / "rtdask", "--help", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "submit" in done.stdout and "typer" in loaded
    assert not HEAVY & loaded
