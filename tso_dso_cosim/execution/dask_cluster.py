"""Carries out runs on Dask distributed. Inputs and results travel as messages, not as files."""

import tempfile
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from market.errors import CosimError
from market.logs import get_logger
from scenarios.errors import InputError
from simulators.failures import RoundError, SimulatorError
from simulators.recording.checkpoint import CHECKPOINT
from simulators.recording.own_files import make_folder, remove_own, write_own
from tso_dso_cosim.execution.job import PROGRAM, Job, versions
from tso_dso_cosim.results.manifest import require_inside
from tso_dso_cosim.results.run import SCENARIO, SUMMARY

_log = get_logger(__name__)

_CONNECT_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()
"""Pyomo is not safe in threads, so a worker with several takes its runs in turn."""


def run_on_cluster(
    jobs: Mapping[str, Job], address: str, progress: Callable[[str, float], None]
) -> dict[str, BaseException]:
    """Run the jobs through the Dask scheduler at `address`, and return the errors by label.

    Each run's files, including those of a run that failed, are written into its job's folder here.
    """
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from error
    failures: dict[str, BaseException] = {}
    with client:
        # A submitted job, unlike scattered data, is sent again if its worker dies.
        labels = {
            client.submit(_run_on_worker, job, pure=False): label for label, job in jobs.items()
        }
        _log.info("Sent %d runs to the Dask scheduler at %s", len(jobs), address)
        for future in distributed.as_completed(list(labels), loop=client.loop):
            label = labels.pop(future)
            job = jobs[label]
            try:
                files, failure = future.result()
                _unpack(files, job.folder)
                if failure is not None:
                    raise type(failure)(str(failure).replace("\0", str(job.folder)))
                remove_own(job.folder / CHECKPOINT)
                _log.info("Finished the run of %s", job)
                progress(label, 1.0)
            except Exception as error:
                job.note_failure(failures.setdefault(label, error))
            future.release()
    return failures


def _run_on_worker(job: Job) -> tuple[dict[str, bytes], CosimError | None]:
    """Run a job on a worker, and return its files by relative path, with any error.

    The worker uses a temporary folder. In the error's text a NUL stands for it, so that the client
    can put its own folder there.
    """
    here = versions()
    if here[PROGRAM] != job.summary.versions[PROGRAM]:
        cause = f"a worker has {PROGRAM} {here[PROGRAM]}. Install the client's version there."
        return {}, SimulatorError(cause)
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        failure = None
        summary = job.summary.model_copy(update={"versions": here})
        try:
            replace(job, folder=folder, summary=summary).run(lambda _: None)
        except Exception as error:
            kind = next(
                (k for k in (RoundError, InputError) if isinstance(error, k)), SimulatorError
            )
            failure = kind(str(error).replace(name, "\0"))
        paths = (p for p in folder.rglob("*.*") if p.is_file() and not p.name.startswith("."))
        return {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths}, failure


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    """Write the tables first and the summary last, so that no run seems complete before it is.

    The scenario is there already, and may be an input.
    """
    for name in sorted(
        files.keys() - {SCENARIO}, key=lambda name: ("/" not in name, name == SUMMARY)
    ):
        path = Path(require_inside(name))
        write_own(make_folder(folder, path.parent) / path.name, files[name])
