"""Understands the little MATLAB that case files are written in, and refuses the rest.

That is assignments of numbers, matrices and arithmetic on them. Nothing is executed.
"""

import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import InputError
from scenarios.limits import GRID_NUMBERS, NESTING, NUMBERS_PER_ARRAY

Matrix = NDArray[np.float64]


def _number_names(names: str, first: int = 1) -> dict[str, int]:
    """Number the names, which are parted by spaces, consecutively from `first`."""
    return {name: k for k, name in enumerate(names.split(), first)}


# The constants of MATPOWER's `idx_*` functions, mostly column numbers from 1. They are in the order
# in which the functions return them, which is not that of the columns.
INDICES = {
    "idx_bus": _number_names("PQ PV REF NONE")
    | _number_names("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _number_names("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _number_names("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _number_names("PF QF PT QT MU_SF MU_ST", 14)
    | _number_names("ANGMIN ANGMAX", 12)
    | _number_names("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _number_names("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _number_names("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _number_names("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _number_names("PW_LINEAR POLYNOMIAL")
    | _number_names("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_TOKEN = re.compile(rf"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{_NAME}|\[[^\[\]]*\]|\.?\S)")
_PIECE = re.compile(
    r"""(?<![\w)\]'])'[^'\n]*'(?:'[^'\n]*')*|"[^"\n]*"|[%#].*|\.\.\..*\n?|[\[\]{}()\n;,]"""
)
"""What matters for splitting statements: strings, comments, `...`, brackets and separators."""
_BLOCK_COMMENT = re.compile(r"(?m)^[ \t]*%\{[ \t]*$")
_SAME_ROW = "\v"
"""Stands for a line break that `...` has undone, so that lines can still be counted."""


class _NotUnderstoodError(Exception):
    """MATLAB that is not supported, `lines_below` the first line of its statement."""

    def __init__(self, cause: str, lines_below: int = 0) -> None:
        super().__init__(cause)
        self.cause = cause
        self.lines_below = lines_below


class _TooLargeError(Exception):
    """A file has computed more numbers than any grid needs."""


@dataclass
class Workspace:
    """The variables that a case file has assigned."""

    values: dict[str, Any] = field(default_factory=dict)
    """Matrices and text by name, such as `mpc.bus`. A cell array is `None`."""
    lines: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    """For each matrix that is written out, the line of each of its rows."""
    result: str = "mpc"
    """What the file's function returns: a name, or several names in brackets."""
    numbers_made: int = 0

    def count(self, numbers: int, arrays: int = 1) -> None:
        """Count what is about to be made. Nothing is given back, so this also limits the time."""
        self.numbers_made += numbers + arrays * NUMBERS_PER_ARRAY
        if self.numbers_made > GRID_NUMBERS:
            raise _TooLargeError


def read_statements(path: Path, text: str) -> Workspace:
    """Interpret the text of a case file, and return its variables. `path` is only for messages.

    Raises:
        InputError: At the first statement that is not supported, or that passes the limit on size.
    """
    workspace = Workspace()
    ended = False
    for count, (line, statement) in enumerate(_split_statements(path, text)):
        try:
            head = re.fullmatch(r"function\s+(\w+|\[[\w\s,]*\])\s*=\s*\w+\s*(\(\s*\))?", statement)
            if head:
                if count:
                    raise _NotUnderstoodError("a second function")
                workspace.result = head[1]
            elif statement in ("end", "endfunction", "return"):
                ended = True
            elif ended:
                raise _NotUnderstoodError("it follows the function's end")
            else:
                with np.errstate(all="ignore"):
                    _assign(statement, line, workspace)
        except _NotUnderstoodError as error:
            faulty_line = re.split(f"[\n{_SAME_ROW}]", statement)[error.lines_below]
            shown = " ".join(faulty_line.split())[:70]
            raise InputError(
                f"{path}, line {line + error.lines_below}: '{shown}' is not understood: "
                f"{error.cause}. Write its result into the matrices, or load the case in MATPOWER "
                "and use savecase."
            ) from None
        except _TooLargeError:
            raise InputError(
                f"{path}, line {line}: by here the file has made more than the limit of "
                f"{GRID_NUMBERS:,} numbers. Remove what is no part of the grid, or reduce the grid."
            ) from None
    return workspace


def _blank_block_comments(text: str) -> str:
    """Empty the lines from `%{` to `%}`, which may be nested. Line numbers stay as they are."""
    if not _BLOCK_COMMENT.search(text):
        return text
    lines = []
    depth = 0
    for line in text.split("\n"):
        if line.strip() == "%{":
            depth += 1
        lines.append("" if depth else line)
        if depth and line.strip() == "%}":
            depth -= 1
    return "\n".join(lines)


def _split_statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Yield the number of each statement's first line, and its text without comments."""
    text = _blank_block_comments(text) + "\n"
    parts = list[str]()
    at = 0
    depth = 0
    line = 1
    for piece in _PIECE.finditer(text):
        parts.append(text[at : piece.start()])
        at = piece.end()
        mark = piece[0]
        if mark in ("[", "{", "("):
            depth += 1
        elif mark in ("]", "}", ")"):
            depth -= 1
        if mark in ("\n", ";", ",") and depth <= 0:
            whole = "".join(parts)
            parts = []
            depth = 0
            if whole.strip():
                yield line, whole.strip()
            line += (whole + mark).count("\n") + whole.count(_SAME_ROW)
        elif mark[0] not in "%#":
            parts.append(_SAME_ROW if mark.startswith("...") else mark)
    if depth:
        raise InputError(f"{path}, line {line}: this bracket is never closed. Is the file cut off?")


def _assign(statement: str, line: int, workspace: Workspace) -> None:
    """Carry out an assignment: of MATPOWER's constants, to a name, or to part of a matrix."""
    target, _, source = (part.strip(" \t") for part in statement.partition("="))
    if statement == "define_constants":
        for constants in INDICES.values():
            workspace.count(0, len(constants))
            workspace.values |= {name: np.array([[k]], float) for name, k in constants.items()}
    elif source in INDICES and re.fullmatch(r"\[[\w\s,~]*\]", target):
        for name, k in zip(re.findall(r"\w+|~", target), INDICES[source].values(), strict=False):
            workspace.values[name] = np.array([[k]], float)
    elif re.fullmatch(_NAME, target) and source and target != workspace.result:
        if re.fullmatch(r"""'[^']*'|"[^"]*"|\{(?:'[^']*'|"[^"]*"|[^'"()}])*+\}""", source):
            workspace.values[target] = None if source[0] == "{" else source[1:-1]
        elif re.fullmatch(r"\[[^\[\]]*\]", source):
            workspace.values[target], lines_below = _parse_matrix(source, workspace)
            workspace.lines[target] = np.add(lines_below, line)
        else:
            workspace.values[target] = _Expression(source, workspace).evaluate().copy()
            workspace.lines.pop(target, None)
    elif re.fullmatch(rf"(?s){_NAME}\s*\(.*\)", target) and source:
        matrix, selection = _Expression(target, workspace).assignment_target()
        value = _Expression(source, workspace).evaluate()
        shape = matrix[selection].shape
        if value.size != 1 and value.squeeze().shape != matrix[selection].squeeze().shape:
            raise _NotUnderstoodError("its two sides differ in size")
        matrix[selection] = value if value.size == 1 else value.reshape(shape)
    else:
        raise _NotUnderstoodError("only assignments of numbers and arithmetic are")


def _parse_matrix(text: str, workspace: Workspace, depth: int = 0) -> tuple[Matrix, list[int]]:
    """Return a matrix in brackets, and how many lines below the first each of its rows stands."""
    workspace.count(0)
    numbers = array("d")
    columns = 0
    lines: list[int] = []
    lines_below = 0
    for written in text[1:-1].split("\n"):
        for row in filter(None, (part.replace(",", " ").split() for part in written.split(";"))):
            try:
                block = _parse_row(row, workspace, depth)
            except _NotUnderstoodError as error:
                raise _NotUnderstoodError(error.cause, lines_below) from None
            if not block.size:
                continue
            columns = columns or block.shape[1]
            if block.shape[1] != columns:
                cause = f"this row has {block.shape[1]} numbers, and the first has {columns}"
                raise _NotUnderstoodError(cause, lines_below)
            numbers.frombytes(block.tobytes())
            lines += [lines_below] * len(block)
        lines_below += 1 + written.count(_SAME_ROW)
    return np.array(numbers).reshape(len(lines), columns), lines


def _parse_row(cells: list[str], workspace: Workspace, depth: int) -> Matrix:
    """Return a row's cells side by side. Nearly all are plain numbers, which are read quicker."""
    workspace.count(len(cells), arrays=0)
    try:
        return np.array([[float(cell) for cell in cells]])
    except ValueError:
        blocks = [_parse_cell(cell, workspace, depth) for cell in cells]
    blocks = [block for block in blocks if block.size] or [np.zeros((0, 0))]
    if any(len(block) != len(blocks[0]) for block in blocks):
        raise _NotUnderstoodError("matrices side by side differ in height")
    return np.hstack(blocks)


def _parse_cell(cell: str, workspace: Workspace, depth: int) -> Matrix:
    try:
        return np.array([[float(cell)]])
    except ValueError:
        return _Expression(cell, workspace, depth + 1).evaluate()


class _Expression:
    """A recursive-descent parser that evaluates arithmetic on matrices as it reads.

    From the loosest binding to the tightest, its levels are range, sum, product, sign, power and
    atom. A scalar is a 1×1 matrix.
    """

    def __init__(self, text: str, workspace: Workspace, depth: int = 0) -> None:
        # The next token is the last in this stack, and "" marks the end of the text.
        self._tokens = ["", *_TOKEN.findall(text.strip())[::-1]]
        self._workspace = workspace
        self._depth = depth
        self._ends: list[int] = []  # what `end` stands for, in each index that is being read

    def evaluate(self) -> Matrix:
        """Return the value of the whole text."""
        value = self._range()
        self._expect("")
        return value

    def assignment_target(self) -> tuple[Matrix, Any]:
        """Return the matrix that text such as `mpc.bus(:, PD)` names, and the NumPy index."""
        matrix = self._look_up(self._tokens.pop())
        selection = self._indices(matrix)
        self._expect("")
        return matrix, selection

    def _take(self, *wanted: str) -> str | None:
        """Consume and return the next token if it is one of those wanted."""
        return self._tokens.pop() if self._tokens[-1] and self._tokens[-1] in wanted else None

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise _NotUnderstoodError(f"'{self._tokens[-1] or 'its end'}' is unexpected")
        self._take(token)

    def _combine(self, left: Matrix, operator: str, right: Matrix) -> Matrix:
        self._workspace.count(max(left.size, right.size), arrays=0)
        return _combine(left, operator, right)

    def _range(self) -> Matrix:
        first = self._sum()
        if not self._take(":"):
            return first
        last = self._sum()
        if first.size != 1 or last.size != 1 or not abs(last.item() - first.item()) < 1e6:
            raise _NotUnderstoodError("a range needs two numbers, less than a million apart")
        self._workspace.count(max(0, int(last.item() - first.item())))
        return np.arange(first.item(), last.item() + 1e-9)[None, :]

    def _sum(self) -> Matrix:
        value = self._product()
        while operator := self._take("+", "-"):
            value = self._combine(value, operator, self._product())
        return value

    def _product(self) -> Matrix:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._combine(value, operator, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        sign = 1
        while operator := self._take("+", "-"):
            if operator == "-":
                sign = -sign
        return sign * operand()

    def _power(self) -> Matrix:
        value = self._atom()
        while operator := self._take("^", ".^"):
            value = self._combine(value, operator, self._signed(self._atom))
        return value

    def _atom(self) -> Matrix:
        token = self._tokens[-1]
        if not token:
            raise _NotUnderstoodError("it ends too soon")
        if self._depth > NESTING:
            raise _NotUnderstoodError("it is nested too deeply")
        self._depth += 1
        self._tokens.pop()
        if token in _FUNCTIONS and token not in self._workspace.values:
            self._expect("(")
            value = _FUNCTIONS[token](self._range())
            self._expect(")")
        elif token == "(":
            value = self._range()
            self._expect(")")
        elif token[0] == "[" and token[1:]:
            value, _ = _parse_matrix(token, self._workspace, self._depth)
        elif re.match(r"\.?\d", token):
            value = np.array([[float(token)]])
        else:
            value = self._look_up(token)
            if self._tokens[-1] == "(":
                value = value[self._indices(value)]
        self._depth -= 1
        self._workspace.count(value.size)
        return value

    def _look_up(self, name: str) -> Matrix:
        known = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
        if self._ends:
            known["end"] = self._ends[-1]
        value = self._workspace.values.get(name)
        if isinstance(value, np.ndarray):
            return value
        if name in known:
            return np.array([[known[name]]], dtype=float)
        raise _NotUnderstoodError(f"'{name}' is not known")

    def _indices(self, matrix: Matrix) -> Any:
        """Read `(rows, columns)`, which count from 1, and return them as a NumPy index."""
        chosen = []
        for size, opening in zip(matrix.shape, "(,", strict=True):
            self._expect(opening)
            self._ends.append(size)
            index = np.arange(size) + 1.0 if self._take(":") else self._range().ravel()
            self._ends.pop()
            if len(index) > size or not ((index >= 1) & (index <= size) & (index % 1 == 0)).all():
                raise _NotUnderstoodError("an index lies outside the matrix")
            chosen.append(index.astype(int) - 1)
        self._expect(")")
        self._workspace.count(len(chosen[0]) * len(chosen[1]) + sum(map(len, chosen)))
        return np.ix_(*chosen)


def _combine(left: Matrix, operator: str, right: Matrix) -> Matrix:
    """Apply an operator element by element. Products and powers of matrices are refused."""
    left_scalar = left.size == 1
    right_scalar = right.size == 1
    if operator == "*":
        elementwise = left_scalar or right_scalar
    elif operator == "/":
        elementwise = right_scalar
    elif operator == "^":
        elementwise = left_scalar and right_scalar
    else:
        elementwise = left_scalar or right_scalar or left.shape == right.shape
    if not elementwise:
        raise _NotUnderstoodError(f"'{operator}' between matrices of these sizes")
    return np.asarray(_OPERATORS[operator[-1]](left, right))
