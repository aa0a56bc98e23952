"""System programs that some tests need."""

import os
import shutil
import subprocess

import pytest


def _missing(what):
    """The test skips on a user's machine, and fails in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def program(name):
    return shutil.which(name) or _missing(f"{name} is not installed")


def namespaces():
    probe = [program("unshare"), *(["--map-root-user"] if os.geteuid() else []), "--net", "true"]
    if subprocess.run(probe, capture_output=True).returncode:
        _missing("this machine does not allow private namespaces")
