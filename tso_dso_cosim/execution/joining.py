"""Joins the finished stretches of a run into one run's folder."""

from itertools import pairwise
from pathlib import Path

from market.logs import get_logger
from scenarios.errors import InputError
from simulators.recording.checkpoint import Checkpoint
from simulators.recording.day_files import day_file, write_day_table
from simulators.recording.joint_rows import joint_rows
from simulators.recording.own_files import Ledger, make_folder, write_own
from simulators.recording.tables import RECORDED_TABLES
from tso_dso_cosim.execution.job import Job
from tso_dso_cosim.results.locking import locked
from tso_dso_cosim.results.output_folder import delete_part
from tso_dso_cosim.results.run import open_run
from tso_dso_cosim.results.stretches import FIRST_STATE, LAST_STATE

_log = get_logger(__name__)


def join(job: Job) -> None:
    """Copy each stretch's own days, compare the states at each joint, and write the totals.

    The stretches' folders are deleted last, so a join that is cut short can be repeated.
    """
    parts = {stretch: job.folder / stretch.name for stretch in job.summary.stretches}
    with locked(job.folder):
        for stretch, part in parts.items():
            for name in RECORDED_TABLES:
                source = part / "tables" / name
                target = make_folder(job.folder, f"tables/{name}")
                for file in map(day_file, stretch.kept):
                    write_own(target / file, _read_own(source / file, part))
        for earlier, later in pairwise(parts.values()):
            before = Checkpoint.model_validate_json(_read_own(earlier / LAST_STATE, earlier))
            after = Checkpoint.model_validate_json(_read_own(later / FIRST_STATE, later))
            write_day_table(job.folder, "joints", after.days, joint_rows(job.system, before, after))
        job.with_notes(_notes(job)).finish()
        for part in parts.values():
            delete_part(part, job.folder, job.inputs)
    _log.info("Joined the %d stretches of %s", len(parts), job)


def _read_own(path: Path, part: Path) -> bytes:
    """Return a file of the stretch in `part`, if it is as it was written."""
    if not Ledger(path.parent).proves(path.name):
        raise InputError(
            f"{path}: is missing, or has changed since this program wrote it. Restore it, or move "
            f"{part} away so that --resume runs that stretch anew."
        )
    return path.read_bytes()


def _notes(job: Job) -> list[str]:
    """List the stretches' own notes, and any versions that a cluster's workers had instead."""
    notes = []
    others: dict[str, list[str]] = {}
    for stretch in job.summary.stretches:
        summary = open_run(job.folder / stretch.name).summary
        notes += summary.notes
        differing = sorted(summary.versions.items() - job.summary.versions.items())
        if differing:
            others.setdefault(", ".join(map(" ".join, differing)), []).append(str(stretch))
    return notes + [f"{names} simulated {', '.join(days)}." for names, days in others.items()]
