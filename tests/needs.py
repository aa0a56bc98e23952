"""System programs that some tests need."""

import os
import shutil

import pytest


def program(name):
    """The program's path. Without it the test skips on a user's machine, and fails in CI."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
