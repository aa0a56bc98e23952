"""Every command explains itself. Old versions of Typer fail here beside a new Click."""

import re
import subprocess
import sys


def rtdask(*arguments, expect=0):
    done = subprocess.run([sys.executable, "-m", "rtdask", *arguments], capture_output=True, text=True)
    assert done.returncode == expect, done.stderr
    return done


def test_each_command_has_help():
    commands = re.findall(r"^  (\w+) ", rtdask("--help").stdout.partition("Commands:")[2], re.MULTILINE)
    assert {"init", "submit", "status", "analyze"} < set(commands)
    for command in commands:
        assert rtdask(command, "--help").stdout.startswith(f"Usage: rtdask {command} ")


def test_a_missing_argument_is_named():
    assert "Missing argument" in rtdask("submit", expect=2).stderr
