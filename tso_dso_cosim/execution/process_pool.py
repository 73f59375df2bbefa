"""Carries out many runs, here or side by side in other processes. A failure stops no other."""

import contextlib
import ctypes
import multiprocessing
import multiprocessing.util
import os
import threading
from collections.abc import Callable, Container, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

from market.logs import get_logger, log_to_stderr, stderr_level, tell_watchers, watch_searches
from simulators.failures import SimulatorError
from tso_dso_cosim.execution.job import Job
from tso_dso_cosim.execution.joining import join
from tso_dso_cosim.results.run import open_run

_log = get_logger(__name__)

Progress = Callable[[str, float], None]
"""A callback that takes a run's label and the share of it that is done, from 0 to 1."""
Failures = dict[str, BaseException]
"""The error of each run that failed, by its label."""

_POLL_SECONDS = 0.1
_NEWS_BYTES = 96
_STARTING = threading.Lock()
_shares: Any = None
"""In a worker: shared memory that holds how far each run has come. Below 0 asks it to stop."""
_news: Any = None
"""Likewise, the text that tells of each run's search while that lasts."""


def ignore_progress(label: str, share: float) -> None:
    """Stand in for a progress callback where the caller gave none."""


def usable_cores() -> int:
    """Count the cores that this process may use, which on a cluster's node may not be all."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def run_all(
    jobs: Mapping[str, Job], workers: int, progress: Progress | None, scheduler: str | None = None
) -> Failures:
    """Run the jobs that are not complete yet, and return the errors of those that fail.

    They run on Dask if a `scheduler` is given, and otherwise in up to `workers` processes. A single
    worker, or a single job, runs in this process. The stretches of a job that is split go side by
    side with all others, and are joined once all have ended.
    """
    missing = _unfinished(jobs)
    pieces = {label: _pieces(label, jobs[label]) for label in missing}
    waiting = {label: job for label, job in missing.items() if not job.summary.split}
    for label in [label for label in missing if label not in waiting]:
        waiting |= _unfinished(pieces[label])
    for job in (missing | waiting).values():
        job.prepare_folder()
    unjoined = {label: job for label, job in missing.items() if job.summary.split}
    try:
        tally = _Tally(pieces, progress or ignore_progress, waiting)
        errors = _run_side_by_side(waiting, workers, tally.update, scheduler)
        failures = {
            label: errors[piece]
            for label in missing
            for piece in reversed(pieces[label])
            if piece in errors
        }
        for label, job in unjoined.items():
            if error := failures.get(label) or _error_of_joining(job):
                failures[label] = error
                _note_unless_joined(job, error)
    except BaseException as interruption:
        for job in unjoined.values():
            _note_unless_joined(job, interruption)
        raise
    return failures


def _error_of_joining(job: Job) -> Exception | None:
    try:
        join(job)
    except Exception as error:
        return error
    return None


def _note_unless_joined(job: Job, error: BaseException) -> None:
    """Record what stopped a split run, unless all that is left is to delete its stretches."""
    if not open_run(job.folder).summary.complete:
        job.note_failure(error)


def _unfinished(jobs: Mapping[str, Job]) -> dict[str, Job]:
    """Pick the jobs that are not complete. Raise `InputError` if a folder holds another run."""
    missing = {}
    for label, job in jobs.items():
        if job.is_done():
            _log.info("Skipping the run of %s, which is complete in %s", job, job.folder)
        else:
            missing[label] = job.with_history()
    return missing


def _pieces(label: str, job: Job) -> dict[str, Job]:
    """Return a job's stretches by labels of their own, or else the job itself."""
    stretches = {f"{label}/{s.name}": job.for_stretch(s) for s in job.summary.stretches}
    return stretches or {label: job}


class _Tally:
    """Reports each run's progress from that of its pieces, of which some are `waiting`."""

    def __init__(
        self, pieces: Mapping[str, Mapping[str, Job]], progress: Progress, waiting: Container[str]
    ) -> None:
        self._progress = progress
        self._labels = {piece: label for label, own in pieces.items() for piece in own}
        self._shares = {piece: float(piece not in waiting) for piece in self._labels}
        self._days = {
            label: {
                piece: len(job.summary.stretch.simulated) if job.summary.stretch else 1
                for piece, job in own.items()
            }
            for label, own in pieces.items()
        }
        for label in pieces:
            self._report(label)

    def update(self, piece: str, share: float) -> None:
        """Note how far a piece has come."""
        self._shares[piece] = share
        self._report(self._labels[piece])

    def _report(self, label: str) -> None:
        days = self._days[label]
        done = sum(count * self._shares[piece] for piece, count in days.items())
        self._progress(label, done / sum(days.values()))


def _run_side_by_side(
    jobs: Mapping[str, Job], workers: int, progress: Progress, scheduler: str | None
) -> Failures:
    """Run jobs that are each in one piece, on Dask, in other processes or here."""
    if scheduler and jobs:
        from tso_dso_cosim.execution.dask_cluster import run_on_cluster

        return run_on_cluster(jobs, scheduler, progress)
    if min(workers, len(jobs)) > 1:
        return _run_in_processes(jobs, workers, progress)
    failures: Failures = {}
    for label, job in jobs.items():
        try:
            job.run(partial(progress, label))
        except Exception as error:
            failures[label] = error
    return failures


def _run_in_processes(jobs: Mapping[str, Job], workers: int, progress: Progress) -> Failures:
    """Run the jobs in up to `workers` child processes.

    Each worker is a pool of its own, since a pool that loses one process loses all.
    """
    context = multiprocessing.get_context("spawn")
    labels = list(jobs)
    shares = context.RawArray("d", len(jobs))
    news: Any = context.RawArray(ctypes.c_char, _NEWS_BYTES * len(jobs))
    new_pool = partial(ProcessPoolExecutor, 1, context, _attach, (shares, news, stderr_level()))
    with _safe_path():
        idle = [new_pool() for _ in range(min(workers, len(jobs)))]
    waiting = list(range(len(jobs)))
    busy: dict[Future[None], tuple[int, ProcessPoolExecutor]] = {}
    failures: Failures = {}
    try:
        while waiting or busy:
            while waiting and idle:
                k = waiting.pop(0)
                pool = idle.pop()
                with _safe_path():
                    busy[pool.submit(_run_job, jobs[labels[k]], k)] = k, pool
            done, _ = wait(busy, _POLL_SECONDS, "FIRST_COMPLETED")
            for k, _pool in busy.values():
                progress(labels[k], shares[k])
            texts = ((labels[k], news[_slot(k)].decode().strip(" \0")) for k, _ in busy.values())
            tell_watchers("; ".join(f"{label}, {text}" for label, text in texts if text))
            for future in done:
                k, pool = busy.pop(future)
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    error = SimulatorError("its process died, perhaps for lack of memory.")
                    with _safe_path():
                        pool = new_pool()
                    jobs[labels[k]].note_failure(error)
                if error:
                    failures[labels[k]] = error
                idle.append(pool)
    finally:
        for k, _pool in busy.values():
            shares[k] = -1
        for pool in [*idle, *(pool for _, pool in busy.values())]:
            pool.shutdown()
    return {label: failures[label] for label in labels if label in failures}


@contextlib.contextmanager
def _safe_path() -> Iterator[None]:
    """Have multiprocessing start its workers and its resource tracker with `python -P`.

    They would otherwise import from the working folder, until a worker takes over our `sys.path`.
    There is no public way to give the flag, and `PYTHONSAFEPATH` is ignored under `python -E`.
    """
    util: Any = multiprocessing.util
    with _STARTING:
        flags = util._args_from_interpreter_flags
        util._args_from_interpreter_flags = lambda: [*flags(), "-P"]
        try:
            yield
        finally:
            util._args_from_interpreter_flags = flags


def _slot(k: int) -> slice:
    return slice(k * _NEWS_BYTES, (k + 1) * _NEWS_BYTES)


def _attach(shares: Any, news: Any, log_level: int) -> None:
    """Set up a new worker process."""
    global _shares, _news
    _shares = shares
    _news = news
    log_to_stderr(log_level)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent does, so that no orphan writes into a folder that is to be resumed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_job(job: Job, k: int) -> None:
    def report(share: float) -> None:
        if _shares[k] < 0:
            raise SimulatorError("it was interrupted")
        _shares[k] = share

    def tell(text: str) -> None:
        _news[_slot(k)] = text.encode().ljust(_NEWS_BYTES)[:_NEWS_BYTES]

    watch_searches(tell)
    job.run(report)
