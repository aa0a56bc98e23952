"""Submit an ensemble, and follow its run."""

import dataclasses
import html
import os
import sys
import threading
import time
import warnings
from typing import TYPE_CHECKING

from rtdask.errors import InputError, RunError
from rtdask.run.launch import EnsembleLike, Launch, Request
from rtdask.store import claim
from rtdask.store.files import Files
from rtdask.store.header import read_header
from rtdask.store.status import Status, read_status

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
        Without one: `scheduler` or `workers`, then the ensemble's `cluster`, then the current Dask
        client, and last a local cluster that ends with the run.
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
    request = Request.of(ensemble, output, workers, scheduler, overwrite)
    if client is not None and (workers or scheduler or detach):
        raise InputError(
            "a client cannot go with workers, scheduler or detach; to detach, give scheduler= instead"
        )
    launch = None
    if detach:
        from rtdask.run.detached import detach as start_detached

        notes = start_detached(request)
    else:
        if not (client or workers or scheduler) and request.ensemble.cluster == {"kind": "local"}:
            client = _current_client()
        launch = Launch(request, client)
        notes = launch.plan.warnings
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Run(request.objects, launch)


def attach(store: str | os.PathLike[str]) -> "Run":
    """Follow the run of a store, whichever process drives it, or none.

    Examples
    --------
    >>> import rtdask
    >>> rtdask.attach("coarsening.zarr").status().state  # doctest: +SKIP
    'running'
    """
    objects = Files.at(store)
    read_header(objects)
    return Run(objects, None)


def _current_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


class Run:
    """A run of an ensemble, from `submit` or `attach`. In a notebook it shows as a live progress bar."""

    def __init__(self, objects: Files, launch: Launch | None) -> None:
        self._objects, self._launch = objects, launch

    @property
    def store(self) -> str:
        """The store's absolute path, or its URL."""
        return self._objects.url

    def status(self) -> Status:
        """The state and the progress, read from the store."""
        status = read_status(self._objects)
        if status.state == "running" and self._launch and not self._launch.finished.is_set():
            return dataclasses.replace(status, **self._launch.progress.summary())
        return status

    def _ended_within(self, seconds: float) -> bool:
        if self._launch:
            return self._launch.finished.wait(seconds)
        if not claim.is_alive(claim.latest(self._objects)[1]):
            return True
        time.sleep(seconds)
        return False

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
            while not self._ended_within(max(min(POLL_SECONDS, deadline - time.monotonic()), 0)):
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"{self._objects} is still running")
        except KeyboardInterrupt as interrupt:
            if self._launch:
                self._launch.cancel()
                interrupt.add_note(f"The run was stopped. Submit it again to resume {self._objects}.")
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
        number, record = claim.latest(self._objects)
        if claim.is_alive(record):
            claim.ask_to_stop(self._objects, number)
            while (now := claim.latest(self._objects))[0] == number and claim.is_alive(now[1]):
                time.sleep(POLL_SECONDS / 5)
        return self.status()

    def result(self) -> "xr.Dataset":
        """Wait for the run, and return the lazy Dataset that `rtdask.open` gives.

        Raises
        ------
        RunError
            If the run failed or was stopped. `rtdask.open` still gives what was written.
        """
        from rtdask.store.reader import open as open_store

        status = self.wait()
        if status.frames_done < status.frames_total:
            raise RunError(
                f"{self._objects} holds {status.frames_done} of {status.frames_total} frames; "
                "submit again to resume, or read those with rtdask.open"
            )
        return open_store(self.store)

    def __repr__(self) -> str:
        return f"<Run {self._objects}: {self.status()}>"

    def _repr_html_(self) -> str:
        status = self.status()
        return (
            f"<div><code>{html.escape(repr(self._objects))}</code><br>"
            f'<progress value="{status.progress:.4f}" style="width: 20em"></progress> '
            f"{html.escape(str(status))}</div>"
        )

    def _ipython_display_(self) -> None:
        from IPython.display import display

        def bundle() -> dict[str, str]:
            return {"text/plain": repr(self), "text/html": self._repr_html_()}

        def follow() -> None:
            while not self._ended_within(2 * POLL_SECONDS):
                handle.update(bundle(), raw=True)
            handle.update(bundle(), raw=True)

        handle = display(bundle(), raw=True, display_id=True)
        if handle is not None:
            threading.Thread(target=follow, name="rtdask-display", daemon=True).start()
