"""One driver at a time, on any file system or object store.

Claims are numbered files, each created exclusively, and the highest holds the store. Its driver
renews it every few seconds. Whoever finds it dead takes the next number, and because every task
checks its claim before it writes, the tasks of a dead driver stop by themselves.
"""

import contextlib
import json
import os
import socket
import time
import uuid
from dataclasses import dataclass
from typing import Any

import psutil

from rtdask.errors import InputError
from rtdask.store.files import Files
from rtdask.store.schema import RUN

CLAIMS = f"{RUN}/claims"
LEASE_SECONDS = 30
CLAIM_BYTES = 4096
"""Claims are padded to one length, so that a full disk can still be told why the run ended."""


class ClaimLostError(Exception):
    """This claim does not hold the store: it has ended, or the store is not visible from here."""


def _machine() -> str:
    """Processes that agree on this share their process ids."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _numbers(keys: list[str]) -> list[int]:
    return [int(key) for key in keys if key.isdigit()]


def _read(objects: Files, number: int) -> dict[str, Any]:
    try:
        return json.loads(objects.get(f"{CLAIMS}/{number}") or b"{}")
    except ValueError:
        return {}


def latest(objects: Files) -> tuple[int, dict[str, Any]]:
    """The highest claim's number (0 if there is none), and what it says."""
    number = max(_numbers(objects.files(CLAIMS)), default=0)
    return number, _read(objects, number) if number else {}


def is_alive(record: dict[str, Any]) -> bool:
    if record.get("state") != "running" or time.time() - record["renewed"] > LEASE_SECONDS:
        return False
    if record["machine"] != _machine():
        return True
    try:
        return psutil.Process(record["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def refuse_if_held(objects: Files) -> int:
    """Returns the number of the latest claim, which is dead."""
    number, record = latest(objects)
    if is_alive(record):
        raise InputError(
            f"{objects}: process {record['pid']} on {record['machine'].split()[0]} is writing this store. "
            "Wait for it, or stop it with `rtdask cancel`. "
            f"If it has died, its claim lapses in {LEASE_SECONDS} s"
        )
    return number


def ask_to_stop(objects: Files, number: int) -> None:
    objects.put(f"{CLAIMS}/{number}.cancel", b"")


@dataclass(frozen=True)
class Claim:
    objects: Files
    number: int
    token: str

    @classmethod
    def take(cls, objects: Files) -> "Claim":
        claim = cls(objects, refuse_if_held(objects) + 1, uuid.uuid4().hex)
        try:
            objects.put(f"{CLAIMS}/{claim.number}", claim._encode("running", {}), exclusive=True)
            claim.check()
        except (FileExistsError, ClaimLostError):
            raise InputError(f"{objects}: another driver has just begun writing this store") from None
        earlier = (key for key in objects.files(CLAIMS) if int(key.partition(".")[0]) < claim.number)
        objects.remove([f"{CLAIMS}/{key}" for key in earlier])
        return claim

    def _encode(self, state: str, report: dict[str, Any]) -> bytes:
        holder = {"token": self.token, "machine": _machine(), "pid": os.getpid(), "renewed": time.time()}
        return json.dumps({"state": state, **holder, **report}).encode().ljust(CLAIM_BYTES)

    def check(self) -> bool:
        """Raise ClaimLostError unless this claim holds the store. Returns whether it is asked to stop."""
        keys = self.objects.files(CLAIMS)
        record = _read(self.objects, self.number) if max(_numbers(keys), default=0) == self.number else {}
        if record.get("token") != self.token or record["state"] != "running":
            raise ClaimLostError
        return f"{self.number}.cancel" in keys

    def renew(self, state: str, report: dict[str, Any]) -> None:
        """Say how the run is going. Any state but "running" lets the store go."""
        key, data = f"{CLAIMS}/{self.number}", self._encode(state, report)
        try:
            self.objects.put(key, data)
        except OSError:
            if state == "running" or not self.objects.local:
                raise
            self.objects.put_in_place(key, data)
