"""A job queue's ``options``: checked, completed, and made safe to paste into a job script.

dask-jobqueue pastes its options into the script as they are. Here each is quoted, or held to
characters that need no quoting. Only ``job_script_prologue`` is shell code, as it is meant to be.
"""

import contextlib
import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rtdask.errors import InputError
from rtdask.parsing.paths import local_path

_WORD = re.compile(r"[\w@%+=:,./-]+")
_PATH_WITH_VARIABLES = re.compile(r"([\w@%+=:,./ -]|\$\w|\$\{\w+\})+")
# What may hold spaces and punctuation: these reach a directive, which the shell takes for a
# comment, or are quoted below, or never reach the script.
_FREE_TEXT = {
    "cancel_command_extra",
    "disk",
    "job_directives_skip",
    "job_extra_directives",
    "local_directory",
    "memory",
    "python",
    "resource_spec",
    "shebang",
    "submit_command_extra",
    "worker_extra_args",
}
_LISTS = (
    "cancel_command_extra",
    "job_directives_skip",
    "job_script_prologue",
    "submit_command_extra",
    "worker_extra_args",
)
_INSTEAD = {
    "dashboard_address": "scheduler_options.dashboard_address",
    "env_extra": "job_script_prologue",
    "extra": "worker_extra_args",
    "header_skip": "job_directives_skip",
    "host": "scheduler_options.host",
    "job_extra": "job_extra_directives",
    "n_workers": "cluster.jobs",
    "name": "job_name",
    "protocol": "security",
    "scheduler": "scheduler_options",
}
# The seconds in each field of a wall time, by the number of fields.
_CLOCK = {1: (1,), 2: (60, 1), 3: (3600, 60, 1)}
_CLOCKS = {
    "slurm": {**_CLOCK, 1: (60,)},
    "lsf": {1: (60,), 2: (3600, 60)},
    "oar": {**_CLOCK, 1: (3600,), 2: (3600, 60)},
    "moab": {**_CLOCK, 4: (86400, 3600, 60, 1)},
}


@dataclass(frozen=True)
class Jobs:
    """What each job of a queue is, with all that Dask's configuration adds."""

    kind: str
    options: dict[str, Any]
    """The keywords for dask-jobqueue's job class."""
    listen: dict[str, Any]
    shared_folder: str
    encrypt: bool
    shaped: bool
    """Whether the user chose the number of processes."""


def read_jobs(kind: str, options: Mapping[str, Any]) -> Jobs:
    import dask.config

    with contextlib.suppress(ImportError):  # A plan needs only the user's own settings.
        import dask_jobqueue  # noqa: F401  (It adds its defaults to Dask's configuration.)
    given = dict(options)

    def own(key: str, default: object) -> Any:
        value = given.pop(key, dask.config.get(f"jobqueue.{kind}.{key.replace('_', '-')}", None))
        return default if value is None else value

    listen, shared = own("scheduler_options", {}), own("shared_temp_directory", ".")
    encrypt = own("security", True)
    if not isinstance(encrypt, bool):
        raise InputError("cluster.options.security: write true, for temporary certificates, or false")
    if not isinstance(listen, Mapping):
        raise InputError("cluster.options.scheduler_options: give a mapping, like {host: login1}")
    configured = dask.config.get(f"jobqueue.{kind}", {})
    keywords, shaped = (
        job_options(kind, given, configured),
        given.get("processes") or configured.get("processes"),
    )
    read_size("cluster.options.memory", keywords["memory"])
    wall_seconds(kind, keywords.get("walltime"))
    return Jobs(kind, keywords, dict(listen), str(local_path(shared)), encrypt, bool(shaped))


def read_size(key: str, size: Any) -> int:
    from dask.utils import parse_bytes

    with contextlib.suppress(ValueError, OverflowError, TypeError, AttributeError):
        if not isinstance(size, bool) and (count := parse_bytes(size)) > 0:
            return count
    raise InputError(f"{key}: {size!r} is not a size; write it like '4 GB'")


def job_options(kind: str, given: Mapping[str, Any], configured: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for dask-jobqueue's job class.

    `given` is from the ensemble, and `configured` is the kind's section of Dask's configuration.
    """
    for key, value in given.items():
        _check(key, value, kind)
    options = dict(given)
    for key in ("cores", "memory", "processes", "python", "interface", "walltime", *_LISTS):
        value = configured.get(key.replace("_", "-"), configured.get(key))
        if options.get(key) is None and value:
            options[key] = value
    if not (options.get("cores") and options.get("memory")):
        raise InputError("cluster.options: say what one job gets, like {cores: 8, memory: 16 GB}")
    if not options.get("processes"):
        options["processes"] = options["cores"]
    for key in ("cores", "processes"):
        count = options[key]
        if isinstance(count, bool) or not isinstance(count, int) or not 1 <= count <= options["cores"]:
            most = "" if key == "cores" else ", up to cores"
            raise InputError(f"cluster.options.{key}: {count!r} is not a whole number above 0{most}")
    options.setdefault("job_name", "rtdask")

    python = options.get("python")
    options["python"] = shlex.join(_words("python", python) if python else [sys.executable])
    options["worker_extra_args"] = [
        shlex.quote(word)
        for text in options.get("worker_extra_args") or []
        for word in _words("worker_extra_args", text)
    ]
    if folder := given.get("local_directory"):
        # A node's scratch space is usually known only by a variable, such as $TMPDIR.
        expands = _PATH_WITH_VARIABLES.fullmatch(str(folder))
        options["local_directory"] = f'"{folder}"' if expands else shlex.quote(folder)
    return options


def wall_seconds(kind: str, walltime: object) -> int | None:
    """The wall time as that queue reads it, or None if there is no limit.

    >>> wall_seconds("slurm", "1-12"), wall_seconds("slurm", "90:00"), wall_seconds("lsf", "01:30")
    (129600, 5400, 5400)
    """
    text = str(walltime).lower()
    if text in ("none", "infinite", "unlimited"):
        return None
    fields = re.split("[-:]", text)
    units: tuple[int, ...] | None = None
    if kind == "slurm" and re.fullmatch(r"[0-9]+-[0-9]+(:[0-9]+){0,2}", text):
        units = (86400, 3600, 60, 1)
    elif re.fullmatch(r"[0-9]+(:[0-9]+)*", text):
        units = _CLOCKS.get(kind, _CLOCK).get(len(fields))
    if units is None:
        example = "12:00" if kind == "lsf" else "12:00:00"
        raise InputError(f"cluster.options.walltime: {walltime!r} is not a time; 12 hours is '{example}'")
    return sum(int(field) * unit for field, unit in zip(fields, units, strict=False)) or None


def _check(key: str, value: object, kind: str) -> None:
    where = f"cluster.options.{key}"
    if key in _INSTEAD:
        raise InputError(f"{where}: use {_INSTEAD[key]} instead")
    if value is None:
        return
    if key == "job_extra_directives" and kind == "htcondor":
        if not isinstance(value, Mapping):
            raise InputError(f"{where}: give a mapping, like {{request_gpus: 0}}")
        items = [*value, *value.values()]
    elif key in (*_LISTS, "job_extra_directives"):
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise InputError(f"{where}: give a list of strings, like ['...', '...']")
        items = value
    elif isinstance(value, list | Mapping):
        raise InputError(f"{where}: give one value, not several")
    else:
        items = [value]
    if key == "job_script_prologue":
        return
    for text in map(str, items):
        if not text.isprintable():
            raise InputError(f"{where}: {text!r} must be one line of plain text")
        if key not in _FREE_TEXT and not _WORD.fullmatch(text):
            raise InputError(
                f"{where}: {text!r} cannot go into a job script; use letters, digits and _@%+=:,./- only"
            )


def _words(key: str, text: object) -> list[str]:
    try:
        return shlex.split(str(text))
    except ValueError:
        raise InputError(f"cluster.options.{key}: {text!r} has a quote that is not closed") from None
