"""What is printed means the same in an encoding that lacks its signs."""

import io
import sys

import pytest
import typer

from tests.support.commands import SCRIPT, python
from tso_dso_cosim._streams import degrade_gracefully
from tso_dso_cosim.terminal import _print

SAID = "−5 ≤ 2×3 ± 1 Mvar², 1–2 ─ ж"


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("utf-8", SAID),
        ("cp1252", r"-5 <= 2×3 ± 1 Mvar², 1–2 - \u0436"),
        ("cp437", r"-5 ≤ 2x3 ± 1 Mvar², 1-2 ─ \u0436"),
        ("ascii", r"-5 <= 2x3 +/- 1 Mvar^2, 1-2 - \u0436"),
    ],
)
def test_signs_degrade_on_both_streams(encoding, shown, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    errors = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", errors)

    degrade_gracefully()
    _print({}, [SAID], [])
    typer.echo(SAID)
    typer.echo(SAID, err=True)

    assert stream.buffer.getvalue().decode(encoding).splitlines() == [shown] * 2
    assert errors.buffer.getvalue().decode(encoding).splitlines() == [shown]


def test_the_command_keeps_a_minus_sign_under_cp1252(tmp_path):
    code = (
        "import runpy, sys; sys.stderr.reconfigure(encoding='cp1252'); "
        f"sys.argv[1:] = ['\\u22125']; runpy.run_path({str(SCRIPT)!r}, run_name='__main__')"
    )

    assert "'-5'" in python(tmp_path, "-c", code, path=[SCRIPT.parent]).stderr
