"""The manual's site is built by `make docs`. This shows that the build fails when it should."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

RIGHT = """# Right

[a page](docs/plots.md), [a heading](docs/plots.md#plots), [a file](notes.txt), `rtdask.open(store)`,
`Ensemble.from_yaml`, the setting `rtdask.checkpoint-seconds`, the file `theory.md`.

| page |
|---|
| [Plots](docs/plots.md) |
"""
WRONG = [
    "[a page](nowhere.md)",
    "[a heading](../README.md#nowhere)",
    "[a file](../nowhere.txt)",
    "![a picture](nowhere.png)",
    "`rtdask.nowhere`",
    "`analysis.nowhere(data)`",
    "`Run.nowhere()`",
    "`rtdask.nowhere-seconds`",
    "| function |\n|---|\n| `field(data)` |\n| `nowhere(data)` |",
]


@pytest.mark.slow
def test_each_broken_link_and_name_is_reported_and_nothing_else(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "notes.txt").touch()
    (tmp_path / "README.md").write_text(RIGHT)
    (tmp_path / "docs/plots.md").write_text("\n\n".join(["# Plots", *WRONG]))
    options = ["--quiet", "--fail-on-warning", "--conf-dir", Path(__file__).parents[1] / "docs"]
    command = [sys.executable, "-m", "sphinx", *options, tmp_path, tmp_path / "site"]
    done = subprocess.run(command, capture_output=True, text=True)
    warnings = re.findall("WARNING: (.*)", done.stderr)
    assert done.returncode == 1
    assert len(warnings) == len(WRONG) and all("nowhere" in each for each in warnings), done.stderr
