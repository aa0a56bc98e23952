"""One driver at a time, on any file system or object store.

Claims are numbered files, and the highest holds the store. Its driver renews it. Whoever finds it dead
takes the next number, and removes its token. Every task looks for that token before it writes, so the
tasks of a dead driver stop by themselves.

Drivers that start together must agree on one of them, and not every server can create a file exclusively.
So each first writes its token, under a name of its own, and then lists the tokens. Of any two drivers, at
least one sees the other. The one with the higher token withdraws, and the other waits until it has. This
needs only that a listing shows what has been written, which each driver checks with its own token.
"""

import contextlib
import json
import os
import re
import socket
import time
import uuid
from dataclasses import dataclass
from typing import Any

import psutil

from rtdask.errors import InputError, RunError
from rtdask.store import patience
from rtdask.store.files import Files, UnlistedError
from rtdask.store.header import RUN

CLAIMS = f"{RUN}/claims"
LEASE_SECONDS = 30
REMOTE_SECONDS = 15
"""How often a claim is renewed or looked at where requests are slow and paid for. Its lease is doubled."""
CLAIM_BYTES = 4096
"""Claims are padded to one length, so that a full disk can still be told why the run ended."""

LATEST = f"{CLAIMS}/latest"
GUESSES = 16
"""Where folders are not listed, a reader asks for this many claims, from 1 or from the number in `LATEST`."""

_NAME = re.compile(r"([1-9][0-9]{0,11})(\.cancel|\.[0-9a-f]{32})?")


class ClaimLostError(Exception):
    """This claim does not hold the store: it has ended, or the store is not visible from here."""


def interval(files: Files) -> float:
    """The seconds between two looks at a store's claim."""
    return 1.0 if files.local else REMOTE_SECONDS


def _machine() -> str:
    """Processes that agree on this share their process ids."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _numbers(files: Files) -> dict[str, int]:
    """By file. A listing may miss a claim that is being renewed, but not its token."""
    try:
        names = files.names(CLAIMS)
    except UnlistedError as error:
        noted = _NAME.fullmatch((files.get(LATEST) or b"").decode(errors="replace"))
        first = int(noted[1]) if noted else 1
        found = files.existing([f"{CLAIMS}/{number}" for number in range(first, first + GUESSES)])
        names = [*error.seen, *(key.rpartition("/")[2] for key in found)]
    return _numbered(names)


def _numbered(names: list[str]) -> dict[str, int]:
    return {match[0]: int(match[1]) for match in map(_NAME.fullmatch, names) if match}


def last_number(files: Files) -> int:
    return max(_numbers(files).values(), default=0)


@dataclass(frozen=True)
class Holder:
    """The latest claim, as it stood when it was read."""

    number: int
    record: dict[str, Any]
    alive: bool


def holder(files: Files) -> Holder:
    found = _holder(files)
    lapsed = found.record.get("state") == "running" and not found.alive and _may_exist(found.record)
    if lapsed and patience.since_last_fault() < 2 * patience.LONGEST_PAUSE:
        time.sleep(2 * patience.LONGEST_PAUSE)  # Its driver could not reach the store either.
        return _holder(files)
    return found


def _holder(files: Files) -> Holder:
    numbers = _numbers(files)
    for number in sorted(set(numbers.values()), reverse=True):
        found = _read(files, str(number), number)
        # Some servers, such as rclone's, show a file half written while it is being renewed.
        for pause in (0.05, 0.2, 0.5, 1) if str(number) in numbers and not files.local else ():
            if not found:
                time.sleep(pause)
                found = _read(files, str(number), number)
        if found:
            return found
    return Holder(0, {}, False)


def _read(files: Files, name: str, number: int) -> Holder | None:
    """What a claim or a token says of its driver. None if it is missing or damaged."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        record = json.loads(files.get(f"{CLAIMS}/{name}") or b"")
        fresh = time.time() - record["renewed"] <= _lease(files)
        return Holder(number, record, record["state"] == "running" and fresh and _may_exist(record))
    return None


def _lease(files: Files) -> float:
    return LEASE_SECONDS if files.local else 2 * LEASE_SECONDS


def _may_exist(record: dict[str, Any]) -> bool:
    if record["machine"] != _machine():
        return True
    try:
        return psutil.Process(record["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def refuse_if_held(files: Files) -> Holder:
    """Returns the latest claim, which is dead."""
    found = holder(files)
    if found.alive:
        raise InputError(
            f"{files}: another driver, process {found.record['pid']} on "
            f"{found.record['machine'].split()[0]}, is writing this store. Wait for it, or stop it with "
            f"`rtdask cancel`. If it has died, its claim lapses in {_lease(files)} s"
        )
    return found


def refuse_if_taken_since(files: Files, earlier: Holder) -> None:
    if refuse_if_held(files).record.get("token") != earlier.record.get("token"):
        raise _beaten(files)


def _beaten(files: Files) -> InputError:
    return InputError(
        f"{files}: another driver has just begun writing this store; `rtdask status` shows how it is doing"
    )


def ask_to_stop(files: Files, number: int) -> None:
    files.put(f"{CLAIMS}/{number}.cancel", b"")


@dataclass(frozen=True)
class Claim:
    files: Files
    number: int
    token: str

    @classmethod
    def take(cls, files: Files, after: Holder) -> "Claim":
        """Claim a store, if nobody has since `after`: what was read of it since then still holds."""
        claim = cls(files.as_reached(), last_number(files) + 1, uuid.uuid4().hex)
        try:
            files.put(f"{CLAIMS}/{claim._token_name}", claim._encode("running", {}))
            while claim._has_rivals(after):
                time.sleep(0.05)
            claim._hold()
        except BaseException:
            claim._withdraw()
            raise
        return claim

    def _has_rivals(self, after: Holder) -> bool:
        """Whether other drivers have yet to withdraw. Raises if this one must."""
        files, numbers = self.files, _numbered(self.files.names(CLAIMS))
        rivals = []
        for name, number in numbers.items():
            is_token = name not in (str(number), f"{number}.cancel", self._token_name)
            # A token that cannot be read is still being written, so its driver will see ours.
            if is_token and number > after.number and (rival := _read(files, name, number)):
                if rival.alive:
                    rivals.append((number, name))
                else:
                    files.remove([f"{CLAIMS}/{name}"])
        refuse_if_taken_since(files, after)
        if self._token_name not in numbers:
            if not numbers or files.get(f"{CLAIMS}/{self._token_name}") is not None:
                raise InputError(
                    f"{files}: a file that was just written there is not listed, so rtdask cannot keep a "
                    "second driver out; choose storage whose listings are up to date"
                )
            raise _beaten(files)
        if any(rival < (self.number, self._token_name) for rival in rivals):
            raise _beaten(files)
        return bool(rivals)

    def _hold(self) -> None:
        """Write the claim itself, and remove the earlier ones. This driver may have been frozen meanwhile."""
        files = self.files
        if not files.create(f"{CLAIMS}/{self.number}", self._encode("running", {})):
            raise _beaten(files)
        numbers = _numbered(files.names(CLAIMS))
        later = [name for name, number in numbers.items() if name == str(number) and number > self.number]
        if later or self._token_name not in numbers:
            raise _beaten(files)
        if self.number > GUESSES:
            files.put(LATEST, str(self.number).encode())
        files.remove(f"{CLAIMS}/{name}" for name, number in numbers.items() if number < self.number)

    def _withdraw(self) -> None:
        """Leave nothing that would keep the next driver out, unless that means waiting for storage."""
        with contextlib.suppress(OSError, InputError, RunError, ClaimLostError), patience.briefly():
            written = _read(self.files, str(self.number), self.number)
            if written and written.record["token"] == self.token:
                self.release("stopped", {})
            else:
                self.files.remove([f"{CLAIMS}/{self._token_name}"])

    @property
    def _token_name(self) -> str:
        return f"{self.number}.{self.token}"

    def _encode(self, state: str, report: dict[str, Any]) -> bytes:
        driver = {"token": self.token, "machine": _machine(), "pid": os.getpid(), "renewed": time.time()}
        return json.dumps({"state": state, **driver, **report}).encode().ljust(CLAIM_BYTES)

    def check(self) -> bool:
        """Raise ClaimLostError unless this claim holds the store. Returns whether it is asked to stop."""
        names = self.files.names(CLAIMS)
        if self._token_name not in names:
            raise ClaimLostError
        return f"{self.number}.cancel" in names

    def is_visible(self) -> bool:
        """Whether this claim's record, or a later one, is seen from here: a copy has only earlier ones."""
        found = _holder(self.files)
        return found.number > self.number or found.record.get("token") == self.token

    def renew(self, report: dict[str, Any]) -> None:
        """Say how the run is going."""
        self.files.put(f"{CLAIMS}/{self.number}", self._encode("running", report))

    def release(self, state: str, report: dict[str, Any]) -> None:
        """Say how the run ended, and let the store go."""
        self.check()
        self.files.remove([f"{CLAIMS}/{self._token_name}"])
        key, data = f"{CLAIMS}/{self.number}", self._encode(state, report)
        try:
            self.files.put(key, data)
        except OSError:
            if not self.files.local:
                raise
            self.files.put_in_place(key, data)
