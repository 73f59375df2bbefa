"""Logging. Every module logs below `tso_dso_cosim`, and nothing shows unless it is asked for.

`INFO` tells of each run, round and file, and `DEBUG` of each pass and search within a round. What
a user must see, such as shed load, is in the results, and never in the log alone.
"""

import logging
import math
import time
from collections.abc import Callable
from typing import Self

_ROOT = "tso_dso_cosim"
_STDERR = "tso_dso_cosim.stderr"
_FORMAT = "%(asctime)s %(processName)s %(levelname)s %(message)s"
_QUIET_SECONDS = 5.0

_watchers: list[Callable[[str], None]] = []


def get_logger(module: str) -> logging.Logger:
    """Return the logger for a module's `__name__`, in whichever of our packages it lies."""
    return logging.getLogger(f"{_ROOT}.{module.removeprefix(f'{_ROOT}.')}")


def log_to_stderr(level: int) -> None:
    """Print our records from `level` up on standard error. A level of 0 stops that."""
    logger = logging.getLogger(_ROOT)
    if (before := _stderr_handler()) is not None:
        logger.removeHandler(before)
        logger.setLevel(logging.NOTSET)
    if level:
        handler = logging.StreamHandler()
        handler.name = _STDERR
        handler.setFormatter(logging.Formatter(_FORMAT, "%H:%M:%S"))
        logger.addHandler(handler)
        logger.setLevel(level)


def stderr_level() -> int:
    """Return the level that `log_to_stderr` was last given, to hand on to a child process."""
    return logging.getLogger(_ROOT).level if _stderr_handler() else 0


def _stderr_handler() -> logging.Handler | None:
    handlers = logging.getLogger(_ROOT).handlers
    return next((handler for handler in handlers if handler.name == _STDERR), None)


def watch_searches(show: Callable[[str], None] | None) -> None:
    """Hand this process's news of long searches to `show`, with no text as each ends."""
    _watchers[:] = [show] if show else []


def tell_watchers(text: str) -> None:
    """Pass on news of a search, which may come from another process."""
    for show in _watchers:
        show(text)


class SearchProgress:
    """Tells the log and any watcher of a search's gap, every few seconds while it lasts."""

    def __enter__(self) -> Self:
        self._began = self._told = time.monotonic()
        return self

    def report(self, bound: float, cost: float) -> None:
        """Note the lower bound, and the best cost so far, which may be infinite."""
        now = time.monotonic()
        if now - self._told < _QUIET_SECONDS:
            return
        self._told = now
        gap = f"gap {100 * (cost - bound) / max(1.0, abs(cost)):.2f} %"
        state = gap if math.isfinite(cost) else "no solution yet"
        text = f"committing units: {state} after {now - self._began:.0f} s"
        get_logger(__name__).info("Still %s", text)
        tell_watchers(text)

    def __exit__(self, *_: object) -> None:
        if self._told > self._began:
            tell_watchers("")
