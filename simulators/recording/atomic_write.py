"""Writes a file whole or not at all."""

import contextlib
import os
import re
import secrets
from pathlib import Path

DRAFT = re.compile(r"\..+\.part")
"""The name of a draft, which is left behind only if its process is killed."""


def write_atomically(path: Path, data: bytes) -> None:
    """Write to a draft beside `path`, flush it to disk, and rename it.

    The draft is a new file, so nothing is written through a link. Its name begins with a dot, so
    that readers of Parquet folders pass it over. Output goes through `own_files.write_own`.
    """
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with contextlib.ExitStack() as cleanup:
            with draft.open("xb") as file:
                cleanup.callback(_discard, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise


def _discard(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()
