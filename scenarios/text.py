"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from scenarios.errors import InputError


def read_text(path: Path) -> str:
    """Read UTF-8, or UTF-16 with its byte-order mark."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
        readable_until = text.find("\0")
    except UnicodeDecodeError as error:
        text, readable_until = data.decode("latin-1"), error.start
    if readable_until >= 0:
        line = text.count("\n", 0, readable_until) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
