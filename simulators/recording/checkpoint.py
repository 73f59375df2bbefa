"""All that a run carries over midnight. The clock and the weather follow from the seed."""

from pathlib import Path
from typing import Any

from market.data.base import Record

CHECKPOINT = "checkpoint.json"
CHECKPOINT_FORMAT_VERSION = 2


class Checkpoint(Record):
    """The state after a run's last finished day, from which the run can resume."""

    format_version: int = 1
    """That of `memories`. Only `CHECKPOINT_FORMAT_VERSION` can be resumed from."""
    days: int
    """The number of finished days. Tables of any later day do not count."""
    minute: int
    """The minute of the last step that was taken."""
    memories: dict[str, dict[str, Any] | None]
    """Whatever each operator's simulator asked to have kept, by operator."""
    rows: dict[str, list[dict[str, Any]]]
    """The rows of the next day's day-ahead round, which is already cleared, by table."""


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """Return the checkpoint in a run's folder, or `None` if no day has been finished."""
    path = folder / CHECKPOINT
    return Checkpoint.model_validate_json(path.read_bytes()) if path.is_file() else None
