"""One driver at a time, on any file system or object store.

Claims are numbered files, each created exclusively, and the highest holds the store. Its driver renews
it. Whoever finds it dead takes the next number, and removes its token. Every task looks for that
token before it writes, so the tasks of a dead driver stop by themselves.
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

from rtdask.errors import InputError
from rtdask.store import patience
from rtdask.store.files import Files
from rtdask.store.header import RUN

CLAIMS = f"{RUN}/claims"
LEASE_SECONDS = 30
REMOTE_SECONDS = 15
"""How often a claim is renewed or looked at where requests are slow and paid for. Its lease is doubled."""
CLAIM_BYTES = 4096
"""Claims are padded to one length, so that a full disk can still be told why the run ended."""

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
    return {match[0]: int(match[1]) for match in map(_NAME.fullmatch, files.names(CLAIMS)) if match}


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
    for number in sorted(set(_numbers(files).values()), reverse=True):
        with contextlib.suppress(ValueError, TypeError, KeyError):
            record = json.loads(files.get(f"{CLAIMS}/{number}") or b"")
            fresh = time.time() - record["renewed"] <= _lease(files)
            return Holder(number, record, record["state"] == "running" and fresh and _may_exist(record))
    return Holder(0, {}, False)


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
            f"{files}: process {found.record['pid']} on {found.record['machine'].split()[0]} is writing this "
            "store. Wait for it, or stop it with `rtdask cancel`. "
            f"If it has died, its claim lapses in {_lease(files)} s"
        )
    return found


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
        claim = cls(files, last_number(files) + 1, uuid.uuid4().hex)
        unchanged = refuse_if_held(files).record.get("token") == after.record.get("token")
        if unchanged and files.create(f"{CLAIMS}/{claim.number}", claim._encode("running", {})):
            files.put(f"{CLAIMS}/{claim._token_name}", b"")
            numbers = _numbers(files)
            if max(numbers.values()) == claim.number:
                files.remove(f"{CLAIMS}/{name}" for name, number in numbers.items() if number < claim.number)
                return claim
        raise InputError(f"{files}: another driver has just begun writing this store")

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
