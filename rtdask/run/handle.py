"""Submit an ensemble, and follow its run."""

import contextlib
import html
import os
import sys
import threading
import time
import warnings
from typing import TYPE_CHECKING, cast

from rtdask.errors import InputError, RunError
from rtdask.run import boxes
from rtdask.run.launch import Launch
from rtdask.run.request import EnsembleLike, Request
from rtdask.store import claim, patience
from rtdask.store.boxes import boxes_in, stores_in
from rtdask.store.discovery import read_header
from rtdask.store.files import Files
from rtdask.store.status import Status, count_frames, read_status, together

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

POLL_SECONDS = 0.5


def submit(
    ensemble: EnsembleLike,
    client: "Client | None" = None,
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    detach: bool = False,
) -> "Run":
    """Start an ensemble on Dask, and return as soon as its store exists.

    A store that is already there is resumed: what is finished is kept, what is damaged is made again,
    and more replicas, later times or more sweep values extend it.

    Parameters
    ----------
    ensemble
        An `Ensemble`, or the path of an ensemble file.
    client
        Without a client, the run takes the first of these that is given: `scheduler` or `workers`, the
        ensemble's `cluster`, and the current Dask client. Failing those, it starts a local cluster that ends
        with the run.
    output
        A path or an fsspec URL, in place of the ensemble's.
    workers
        Use a local cluster of this many processes.
    scheduler
        Use the Dask scheduler at this address.
    overwrite
        Empty the store first. Only an rtdask store is ever emptied.
    detach
        Drive the run from a process of its own, which outlives this one. See `attach`.

    Raises
    ------
    InputError
        If the request is wrong, differs from the store's recipe, or another driver holds the store.

    Examples
    --------
    >>> import rtdask
    >>> run = rtdask.submit("ensemble.yaml", workers=2)  # doctest: +SKIP
    >>> density = run.result().density  # doctest: +SKIP
    """
    if client is not None and (workers or scheduler or detach):
        raise InputError(
            "a client cannot go with workers, scheduler or detach; to detach, give scheduler= instead"
        )
    current = None if detach else _current_client()
    request = Request.of(
        ensemble,
        output,
        overwrite=overwrite,
        client=client,
        current=current,
        workers=workers,
        scheduler=scheduler,
    )
    run, notes = start(request, detach)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return run


def start(request: Request, detach: bool) -> tuple["Run", list[str]]:
    """The run, and the warnings about it."""
    if detach:
        from rtdask.run.detached import detach as start_detached

        notes = start_detached(request)
        return _run_of(request.files, None), notes
    launch = boxes.launch(request)
    return _run_of(request.files, launch), launch.warnings


def _run_of(files: Files, launch: Launch | boxes.Launches | None) -> "Run":
    if isinstance(launch, Launch) or not (each_box := boxes_in(files)):
        return Run(files, cast(Launch | None, launch))
    each = {name: Run(own, launch.each[name] if launch else None) for name, own in each_box.items()}
    return _Runs(files, launch, each)


def attach(store: str | os.PathLike[str]) -> "Run":
    """Follow the run of a store, whether another process is driving it or it has ended.

    Examples
    --------
    >>> import rtdask
    >>> rtdask.attach("coarsening.zarr").status().state  # doctest: +SKIP
    'running'
    """
    files = Files.at(store)
    for own in stores_in(files):
        read_header(own)
    return _run_of(files, None)


def _current_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


class Run:
    """A run of an ensemble, from `submit` or `attach`. In a notebook it shows as a live progress bar."""

    def __init__(self, files: Files, launch: Launch | None) -> None:
        self._files, self._launch = files, launch
        self._counted, self._count_due = 0, 0.0

    @property
    def store(self) -> str:
        """The store's absolute path, or its URL."""
        return self._files.url

    def status(self) -> Status:
        """The state and the progress, read from the store."""
        if launch := self._driving():
            done = count_frames(self._files, launch.header)
            if self._driving():
                return _running(launch, done)
        return read_status(self._files)

    def _driving(self) -> Launch | None:
        return self._launch if self._launch and not self._launch.finished.is_set() else None

    def _stop(self) -> None:
        """Cancel a run that this process drives, without a look at the store, which may be out of reach."""
        if self._launch:
            self._launch.cancel()

    def _glance(self) -> Status:
        """For a progress bar: it lists the store seldom, and does not wait for it while the run does."""
        if not (launch := self._driving()):
            return self.status()
        if (began := time.monotonic()) > self._count_due:
            with contextlib.suppress(RunError), patience.briefly():
                self._counted = count_frames(self._files, launch.header)
            pause = max(
                POLL_SECONDS if self._files.local else claim.REMOTE_SECONDS, 50 * (time.monotonic() - began)
            )
            self._count_due = time.monotonic() + min(pause, 60)
        return _running(launch, self._counted)

    def _ended_within(self, seconds: float) -> bool:
        if self._launch:
            return self._launch.finished.wait(seconds)
        if not claim.holder(self._files).alive:
            return True
        time.sleep(seconds)
        return False

    @property
    def _pause(self) -> float:
        return POLL_SECONDS if self._launch or self._files.local else claim.REMOTE_SECONDS

    def wait(self, timeout: float | None = None) -> Status:
        """Wait until the run ends, and return its status.

        Interrupting the wait cancels a run that this process drives, and leaves any other alone.

        Raises
        ------
        RunError
            If the run failed.
        TimeoutError
            If it is still running after `timeout` seconds. It goes on.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        try:
            while not self._ended_within(max(min(self._pause, deadline - time.monotonic()), 0)):
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"{self._files} is still running")
        except KeyboardInterrupt as interrupt:
            if self._launch:
                self._launch.cancel()
                interrupt.add_note(f"The run was stopped. Submit it again to resume {self._files}.")
            raise
        if self._launch and self._launch.error:
            raise self._launch.error
        status = self.status()
        if status.state == "failed":
            raise RunError(status.error)
        return status

    def cancel(self) -> Status:
        """Stop the run, keeping what it has written, and return its status once it has stopped."""
        if self._launch:
            self._launch.cancel()
            return self.status()
        if (holder := claim.holder(self._files)).alive:
            claim.ask_to_stop(self._files, holder.number)
            while (now := claim.holder(self._files)).number == holder.number and now.alive:
                time.sleep(self._pause / 5)
        return self.status()

    def result(self, box: str | None = None) -> "xr.Dataset":
        """Wait for the run, and return the lazy Dataset that `rtdask.open` gives, for this `box` if any.

        Raises
        ------
        RunError
            If the run failed or was stopped. `rtdask.open` still gives what was written.
        """
        from rtdask.store.reader import open_files

        status = self.wait()
        if status.frames_done < status.frames_total:
            raise RunError(
                f"{self._files} holds {status.frames_done} of {status.frames_total} frames; "
                "submit again to resume, or read those with rtdask.open"
            )
        return open_files(self._files, box=box)

    def __repr__(self) -> str:
        return self._bundle(self.status())["text/plain"]

    def _repr_html_(self) -> str:
        return self._bundle(self.status())["text/html"]

    def _bundle(self, status: Status) -> dict[str, str]:
        return {
            "text/plain": f"<Run {self._files}: {status}>",
            "text/html": f"<div><code>{html.escape(repr(self._files))}</code><br>"
            f'<progress value="{status.progress:.4f}" style="width: 20em"></progress> '
            f"{html.escape(str(status))}</div>",
        }

    def _ipython_display_(self) -> None:
        from IPython.display import display

        def follow() -> None:
            with contextlib.suppress(InputError, RunError):  # The store has gone. Waiting on the run says so.
                while not self._ended_within(2 * self._pause):
                    handle.update(self._bundle(self._glance()), raw=True)
                handle.update(self._bundle(self.status()), raw=True)

        handle = display(self._bundle(self._glance()), raw=True, display_id=True)
        if handle is not None:
            threading.Thread(target=follow, name="rtdask-display", daemon=True).start()


class _Runs(Run):
    """Of a sweep of shapes: a run for each box."""

    def __init__(self, files: Files, launches: boxes.Launches | None, each: dict[str, Run]) -> None:
        super().__init__(files, cast(Launch | None, launches))  # It is only waited for, and cancelled.
        self._each = each

    def status(self) -> Status:
        return together({name: run.status() for name, run in self._each.items()})

    def _glance(self) -> Status:
        return together({name: run._glance() for name, run in self._each.items()})

    def _ended_within(self, seconds: float) -> bool:
        if self._launch:
            return super()._ended_within(seconds)
        return all(run._ended_within(seconds) for run in self._each.values())

    def cancel(self) -> Status:
        self._stop()
        for run in self._each.values():
            run.cancel()
        return self.status()


def _running(launch: Launch, frames_done: int) -> Status:
    total = launch.header.grid.frames_total
    return Status(state="running", frames_done=frames_done, frames_total=total, **launch.progress.summary())
