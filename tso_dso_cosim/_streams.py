"""Makes standard output and error say the same in any encoding.

This is apart from `terminal`, whose imports `cosim --help` should not wait for.
"""

import codecs
import io
import sys

_NAME = "cosim_plain"
_BY_PLAIN_FORM = {
    "-": "−–—‐‑─━",  # noqa: RUF001
    "|": "│┃",
    "+": "┌┐└┘├┤┬┴┼╭╮╰╯",
    " ": "\u00a0\u2009\u202f",
    "'": "‘’",  # noqa: RUF001
    '"': "“”",
    "*": "·•",
    "x": "×",
    "+/-": "±",
    "<=": "≤",
    ">=": "≥",
    "!=": "≠",
    "~": "≈",
    "^2": "²",
    "^3": "³",
    "^T": "ᵀ",
    "->": "→",
    "<-": "←",
    "...": "…",
    "deg": "°",
    "pi": "π",
    "inf": "∞",
    "EUR": "€",
}
_PLAIN = {sign: plain for plain, signs in _BY_PLAIN_FORM.items() for sign in signs}


def degrade_gracefully() -> None:
    """Have both streams write a sign that they lack in ASCII, and a letter as its escape."""
    codecs.register_error(_NAME, _write_plainly)
    codecs.register(_find_codec)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Click takes a stream that is called ASCII for a mistake, and writes UTF-8 to it.
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding=_NAME if is_ascii else None, errors=_NAME)


def _write_plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    plain = "".join(_PLAIN.get(character, character) for character in lacking)
    return plain.encode("ascii", "backslashreplace").decode(), error.end


def _find_codec(name: str) -> codecs.CodecInfo | None:
    """Return ASCII under our own name."""
    if name != _NAME:
        return None
    plain = codecs.lookup("ascii")
    return codecs.CodecInfo(
        plain.encode,
        plain.decode,
        incrementalencoder=plain.incrementalencoder,
        incrementaldecoder=plain.incrementaldecoder,
        name=_NAME,
    )
