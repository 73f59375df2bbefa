"""Simulates several arrangements, in this process or side by side in others."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any

from scenarios.system import System
from simulators.world import simulate

Progress = Callable[[str, float], None]

_POLL_SECONDS = 0.2
_shares: Any = None
"""In a worker: shared memory that holds how far each run has come."""


def simulate_all(
    system: System, folders: dict[str, Path], workers: int, progress: Progress
) -> Iterator[str]:
    """Yields each arrangement once its tables are written."""
    for name in folders:
        progress(name, 0.0)
    if min(workers, len(folders)) <= 1:
        for name, folder in folders.items():
            simulate(system, name, folder, partial(progress, name))
            yield name
        return

    context = multiprocessing.get_context("spawn")
    shares = context.RawArray("d", len(folders))
    failure = None
    with ProcessPoolExecutor(min(workers, len(folders)), context, _attach, (shares,)) as pool:
        jobs = {
            pool.submit(_simulate, system, name, folder, k): name
            for k, (name, folder) in enumerate(folders.items())
        }
        while jobs:
            done, _ = wait(jobs, _POLL_SECONDS)
            for name, share in zip(folders, shares, strict=True):
                progress(name, share)
            for job in done:
                name, error = jobs.pop(job), job.exception()
                failure = failure or error
                if error is None:
                    yield name
    if failure is not None:
        raise failure


def _attach(shares: Any) -> None:
    global _shares
    _shares = shares


def _simulate(system: System, arrangement: str, folder: Path, k: int) -> None:
    simulate(system, arrangement, folder, partial(_shares.__setitem__, k))
