"""Writes files, and keeps the proof of it. Only a file with that proof is replaced or deleted.

Each folder has a ledger, with the SHA-256 digest and the name of every file written directly into
it. A file is ours while it is no link, and has a digest that is listed under its name.
"""

import contextlib
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from scenarios.errors import InputError
from simulators.recording.atomic_write import write_atomically

LEDGER = ".cosim-written"
REMEDY = "Move it away, or choose another --out."
_NAME_SURROGATE = 0x20000000
"""Set in the reparse tag of a Windows junction or symbolic link, and not in a cloud file's."""


def is_link(path: Path) -> bool:
    """Say whether there is a symbolic link or a Windows junction at `path`."""
    try:
        status = path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    tag = getattr(status, "st_reparse_tag", 0)
    return stat.S_ISLNK(status.st_mode) or bool(tag & _NAME_SURROGATE)


def is_plain_file(path: Path) -> bool:
    """Say whether there is a regular file at `path`, and not just a link to one."""
    return not is_link(path) and path.is_file()


def folder_fault(root: Path, inner: str | PurePath) -> str | None:
    """Say why the folder `inner` cannot be used or made within `root`, if it cannot."""
    folder = root
    for name in PurePath(inner).parts:
        folder /= name
        if is_link(folder):
            return f"{folder}: is a link, and nothing is written through one. {REMEDY}"
        if folder.exists() and not folder.is_dir():
            return f"{folder}: is a file, where the output needs a folder. {REMEDY}"
    return None


def make_folder(root: Path, inner: str | PurePath) -> Path:
    """Create and return the folder `inner` within `root`. Raise `InputError` at a link."""
    if fault := folder_fault(root, inner):
        raise InputError(fault)
    (root / inner).mkdir(parents=True, exist_ok=True)
    return root / inner


class Ledger:
    """The record of what this program has written into one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digests: dict[str, list[str]] = {}
        if is_plain_file(folder / LEDGER):
            for line in (folder / LEDGER).read_bytes().splitlines():
                digest, _, name = line.decode(errors="replace").partition("  ")
                self._digests.setdefault(name, []).append(digest)

    def lists(self, name: str) -> bool:
        """Say whether a file of this name was written, whatever has become of it."""
        return name in self._digests

    def proves(self, name: str) -> bool:
        """Say whether the file of this name is there, just as it was written."""
        path = self._folder / name
        return self.lists(name) and is_plain_file(path) and digest_of(path) in self._digests[name]

    def faults(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> Iterator[str]:
        """Name whatever would be lost, or written through, if these files were written."""
        if fault := _ledger_fault(self._folder / LEDGER):
            yield fault
        for name in names:
            path = self._folder / name
            if is_link(path):
                cause = "is a link, and nothing is written through one"
            elif not path.exists():
                continue
            elif is_among(path, inputs):
                cause = "is an input, and the output would replace it"
            elif self.proves(name):
                continue
            elif self.lists(name):
                cause = "has changed since this program wrote it, and the output would replace it"
            else:
                cause = "is not on record as this program's, and the output would replace it"
            yield f"{path}: {cause}. {REMEDY}"

    def prune(self) -> None:
        """Forget the files that are gone, and delete the ledger if that leaves none."""
        if not is_plain_file(self._folder / LEDGER):
            return
        kept = [name for name in os.listdir(self._folder) if self.lists(name)]
        lines = [_line(digest, name) for name in kept for digest in self._digests[name]]
        if lines:
            write_atomically(self._folder / LEDGER, b"".join(lines))
        else:
            (self._folder / LEDGER).unlink()


def write_own(path: Path, data: bytes | str) -> None:
    """Write a file whole or not at all, and record it as ours. Text is written as UTF-8.

    Raises `InputError` if anything but a file of ours is there.
    """
    if os.path.lexists(path):
        raise_faults(Ledger(path.parent).faults([path.name]))
    content = data.encode() if isinstance(data, str) else data
    # The entry comes first, so that a kill cannot leave a file of ours without its proof.
    record(path.parent, {path.name: hashlib.sha256(content).hexdigest()})
    write_atomically(path, content)


def remove_own(path: Path) -> None:
    """Delete the file at `path` if there is one, and it is ours."""
    if path.exists() and Ledger(path.parent).proves(path.name):
        path.unlink()


def record(folder: Path, digests: dict[str, str]) -> None:
    """Add files to a folder's ledger, by name."""
    path = folder / LEDGER
    if fault := _ledger_fault(path):
        raise InputError(fault)
    if path.exists() and path.stat().st_nlink > 1:  # shared with a backup made of hard links
        write_atomically(path, path.read_bytes())
    with open(path, "a+b", opener=_open_unless_link) as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read() != b"\n":  # a full disk has cut the last line short
                file.write(b"\n")
        file.write(b"".join(_line(digest, name) for name, digest in digests.items()))
        file.flush()
        os.fsync(file.fileno())


def raise_faults(faults: Iterable[str], most: int = 10) -> None:
    """Raise an `InputError` with a line for each of the first `most` faults, if there are any."""
    found = list(dict.fromkeys(faults))
    if found:
        more = [f"There are {len(found) - most} more such files."] if found[most:] else []
        raise InputError("\n".join(found[:most] + more))


def digest_of(path: Path) -> str:
    """Return the SHA-256 digest of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Say whether a file is one of `others`, by whichever name."""
    for other in others:
        with contextlib.suppress(OSError):
            if path.samefile(other):
                return True
    return False


def _ledger_fault(path: Path) -> str | None:
    if os.path.lexists(path) and not is_plain_file(path):
        return f"{path}: is a link or a folder, where this program lists its files. {REMEDY}"
    return None


def _line(digest: str, name: str) -> bytes:
    return f"{digest}  {name}\n".encode(errors="replace")


def _open_unless_link(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)
