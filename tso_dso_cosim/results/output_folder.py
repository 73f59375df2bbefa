"""Output folders. Nothing is overwritten unasked, and only our own files are ever deleted."""

import contextlib
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path, PurePath

from scenarios.errors import InputError
from simulators.recording.atomic_write import DRAFT
from simulators.recording.own_files import (
    LEDGER,
    Ledger,
    folder_fault,
    is_among,
    is_link,
    raise_faults,
)
from simulators.recording.tables import TABLES
from tso_dso_cosim.results.adoption import adopt, marker_of
from tso_dso_cosim.results.layout import REPORT, STRETCH, Layout, day_files, stretch_layouts
from tso_dso_cosim.results.locking import LOCK, lock_fault, locked
from tso_dso_cosim.results.manifest import MANIFEST, read_manifest
from tso_dso_cosim.results.run import SCENARIO, SUMMARY, open_run

Location = str | os.PathLike[str]


def safe_name(name: str) -> str:
    """Turn any name into a file name of at most 80 letters, digits and harmless signs."""
    return re.sub(r"[^\w=+,.-]+", "_", name)[:80].strip(".") or "_"


@contextlib.contextmanager
def locked_output_folder(
    out: Location | None,
    name: str,
    overwrite: bool,
    *,
    layout: Layout,
    inputs: Iterable[Location],
    reuse: bool = False,
) -> Iterator[Path]:
    """Create an output folder, and hold its lock while the `with` block writes into it.

    Args:
        out: The folder. If `None`, it is `results/NAME`, with a number added where that exists and
            is neither to be overwritten nor reused.
        name: The name of that default folder.
        overwrite: Whether to delete this program's earlier output there.
        layout: What the block may write.
        inputs: The files that the command reads, which are neither deleted nor replaced.
        reuse: Whether earlier output may be there. It stays, unless it is to be overwritten.

    Raises:
        InputError: If the folder cannot be made, is locked, or holds what it must not. Nothing
            has been deleted then.
    """
    folder = Path("results", safe_name(name)) if out is None else Path(out)
    kept = {Path(path) for path in inputs}
    try:
        if out is None and not overwrite and not reuse:
            folder = _new_folder(folder)
        if out is None and overwrite and is_link(folder):
            raise InputError(f"{folder}: is a link. To overwrite its target, name that with --out.")
        if folder.is_dir() and not (folder / LOCK).exists():
            _require_free(folder, overwrite or reuse)  # before our lock is left in it
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be used as a folder ({error.strerror})"
        raise InputError(f"{folder}: {cause}. Choose another with --out.") from error
    with locked(folder):
        _require_free(folder, overwrite or reuse)
        earlier = list(dict.fromkeys(_outputs(folder, layout))) if overwrite else []
        raise_faults(_obstacles(folder, layout, kept, overwrite))
        for part in earlier:
            with locked(part):  # raises if a run of its own is under way there
                pass
        for part in filter(Path.is_dir, earlier):  # two spellings may name one folder
            delete_part(part, folder, kept)
        yield folder


def delete_part(part: Path, root: Path, inputs: Collection[Path]) -> None:
    """Delete our files from a folder of the output in `root`, and the folder if that empties it."""
    with locked(part):
        _delete(part, inputs)
    if part != root:
        Ledger(part).prune()
        (part / LOCK).unlink(missing_ok=True)
        _remove_empty(part, root)


def _new_folder(base: Path) -> Path:
    """Create and return the first of `base`, `base-2`, `base-3` and so on that is free."""
    base.parent.mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = base if number == 1 else base.with_name(f"{base.name}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _require_free(folder: Path, allow_own_output: bool) -> None:
    """Raise `InputError` unless the folder is empty, or holds our output and that is allowed."""
    names = [n for n in os.listdir(folder) if n not in (LOCK, LEDGER) and not DRAFT.fullmatch(n)]
    if not names:
        return
    if not _has_held_output(folder):
        cause = "is not empty, and holds no output of this program"
        raise InputError(f"{folder} {cause}. Choose another with --out.")
    if not allow_own_output:
        raise InputError(f"{folder} is not empty. Choose another with --out, or pass --overwrite.")


def _has_held_output(folder: Path) -> bool:
    """Say whether a folder has our manifest or summary, or its ledger says that it had one."""
    return any(map(Ledger(folder).lists, (MANIFEST, SUMMARY))) or marker_of(folder) is not None


def _obstacles(
    folder: Path, layout: Layout, inputs: Collection[Path], overwrite: bool
) -> Iterator[str]:
    """Name each file or link that is in the way of the output, and is not ours to replace."""
    if not folder.is_dir():
        return
    adopt(folder)
    ledger = Ledger(folder)
    # Readers take any manifest for the folder's own, so it is in the way of a run too.
    names = list(dict.fromkeys([*layout.files, MANIFEST]))
    has_days = layout.is_run
    if layout.is_run and not overwrite and marker_of(folder) == SUMMARY:
        if open_run(folder).summary.complete:
            names = [name for name in names if name not in STRETCH.files]
            has_days = False
        elif is_among(folder / SCENARIO, inputs):
            names.remove(SCENARIO)  # a run that is resumed from this file does not write it again
    yield from ledger.faults(names, inputs)
    if fault := lock_fault(folder):
        yield fault
    if has_days:
        yield from filter(None, (folder_fault(folder, f"tables/{name}") for name in TABLES))
        for table, days in day_files(folder):
            yield from Ledger(table).faults(days, inputs)
    for name, part in {**layout.parts, **(stretch_layouts(folder) if has_days else {})}.items():
        if fault := folder_fault(folder, name):
            yield fault
        else:
            yield from _obstacles(folder / name, part, inputs, overwrite)


def _outputs(folder: Path, layout: Layout | None) -> Iterator[Path]:
    """Yield the folders of the earlier output, each after those within it, and none behind a link.

    They are those that its manifests list, any stretches, and those that the new output will use.
    """
    adopt(folder)
    planned = layout.parts if layout else {}
    listed = read_manifest(folder).parts if Ledger(folder).proves(MANIFEST) else []
    for name in dict.fromkeys([*listed, *planned, *stretch_layouts(folder)]):
        if not folder_fault(folder, name) and (folder / name).is_dir():
            yield from _outputs(folder / name, planned.get(name))
    if _has_held_output(folder):
        yield folder


def _delete(folder: Path, inputs: Collection[Path]) -> None:
    """Delete our files from one folder of the output, and leave all others.

    What marks the folder as ours goes last, so that a deletion cut short can be repeated.
    """
    listed = read_manifest(folder).files if Ledger(folder).proves(MANIFEST) else []
    names = [REPORT, *(name for name in listed if PurePath(name).name == name), *STRETCH.files]
    _delete_proven(folder, [name for name in names if name != SUMMARY], inputs)
    for table, days in list(day_files(folder)):
        _delete_proven(table, days, inputs)
        Ledger(table).prune()
        _remove_empty(table, folder)
    _delete_proven(folder, [SUMMARY, MANIFEST], inputs)


def _delete_proven(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    ledger = Ledger(folder)
    for name in names:
        if ledger.proves(name) and not is_among(folder / name, inputs):
            (folder / name).unlink()


def _remove_empty(folder: Path, root: Path) -> None:
    """Remove a folder if it is empty, and likewise those above it, short of `root`."""
    while folder != root and not any(folder.iterdir()):
        folder.rmdir()
        folder = folder.parent
