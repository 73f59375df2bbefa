"""The lock that keeps two commands from writing into one folder."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from scenarios.errors import InputError
from simulators.recording.own_files import REMEDY, is_plain_file

LOCK = ".lock"


def lock_fault(folder: Path) -> str | None:
    """Say why a folder's lock cannot be taken, if something else has its name. Ours is empty."""
    path = folder / LOCK
    if os.path.lexists(path) and (not is_plain_file(path) or path.stat().st_size):
        return f"{path}: is a link or has content, so it is not this program's lock. {REMEDY}"
    return None


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, or raise `InputError` at once if another run has it.

    The operating system lets go of the lock when a process ends, however it ends.
    """
    if fault := lock_fault(folder):
        raise InputError(fault)
    lock = FileLock(folder / LOCK, timeout=0, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another run is writing here. Wait, or choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()
