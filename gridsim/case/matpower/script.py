"""Follows a case file's statements to the matrices that it leaves.

A statement that could change them and is more than arithmetic is refused, since the matrices
would then be misread.
"""

import math
import re
from collections import Counter

import numpy as np

from controller.common.errors import InputError
from gridsim.case.matpower.arithmetic import LONGEST, PART, Arithmetic, NotArithmetic
from gridsim.case.matpower.matrix import COLUMNS, POSITION, Matrix
from gridsim.case.matpower.statements import Statement, line_error, statements

MAX_STATEMENTS = 5_000
MAX_ROWS = 200_000
MAX_COLUMNS = 250

_FUNCTION = re.compile(r"function\b\s*(?:\[\s*(\w+)\s*\]|(\w+)|\[[\w\s,]*\])\s*=.*")
_HARMLESS = re.compile(
    r"end|endfunction|define_constants|clc|clear( all)?|\w+\s*=\s*(struct(\(\))?|\[\])"
    r"|\[[\w\s,~]*\]\s*=\s*idx_(bus|gen|brch|cost)(\(\))?"
)
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)([^=]*)=(.*)", re.DOTALL)
_DECIMAL_COMMA = re.compile(r"\d,\d++\s++[-+\d]|\d\s++[-+]?\d++,\d")
_SAVE = "It is never run here. Load it in MATPOWER and write it out with savecase"


class Script:
    """What a case file sets: `mpc.baseMVA`, `mpc.bus` and the like, without the `mpc.`."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.is_version_1 = False
        self.other_fields: dict[str, Statement] = {}
        """Those that it fills, and that are not read."""
        self._prefix = "mpc."
        self._numbers = {"pi": math.pi, "Inf": math.inf, "inf": math.inf}
        self._numbers |= {name: at + 1 for name, at in POSITION.items()}
        self._matrices: dict[str, Matrix] = {}
        self._arithmetic = Arithmetic(self._numbers, self._matrices)
        for count, statement in enumerate(statements(text, source)):
            if count == MAX_STATEMENTS:
                raise statement.error(f"more than {MAX_STATEMENTS:,} statements", _SAVE)
            if statement.head == "return":
                break
            try:
                self._follow(statement)
            except NotArithmetic:
                fault = f"{statement.head[:60]!r} is neither a matrix nor arithmetic on one"
                raise statement.error(fault, _SAVE) from None

    @property
    def base_mva(self) -> float:
        """The power that is 1 per unit."""
        base_mva = self._numbers.get(self._prefix + "baseMVA", math.nan)
        if not 0 < base_mva < 1e9:
            raise InputError(
                f"{self.source}: it gives no positive baseMVA. Add one, as in mpc.baseMVA = 100;"
            )
        return base_mva

    def has(self, name: str) -> bool:
        """Whether the file sets this matrix."""
        return self._prefix + name in self._matrices

    def matrix(self, name: str) -> Matrix:
        """One of `COLUMNS`, which the file must set."""
        if not self.has(name):
            raise InputError(
                f"{self.source}: it has no {self._prefix}{name}. An optimal power flow needs a "
                "MATPOWER case with the matrices bus, gen, branch and gencost."
            )
        return self._matrices[self._prefix + name]

    def _follow(self, statement: Statement) -> None:
        head = statement.head[: 2 * LONGEST]
        if function := _FUNCTION.fullmatch(head):
            if self._matrices:
                raise NotArithmetic
            # Version 1 returns each matrix by itself.
            name = function[1] or function[2]
            self._prefix, self.is_version_1 = f"{name}." if name else "", not name
        elif _HARMLESS.fullmatch(head) and not head.startswith(tuple(COLUMNS)):
            return
        elif assignment := _ASSIGNMENT.fullmatch(statement.head):
            self._assign(statement, assignment[1], assignment[2].strip(), assignment[3].strip())
        else:
            raise NotArithmetic

    def _assign(self, statement: Statement, name: str, index: str, value: str) -> None:
        if index[:1] not in ("", "(", "{"):
            raise NotArithmetic
        field = name.removeprefix(self._prefix) if name.startswith(self._prefix) else ""
        is_data = value.startswith(("[", "{", "'"))
        if field == "version":
            self.is_version_1 = value.strip("'") == "1"
        elif field in COLUMNS and not index and value.startswith("["):
            self._matrices[name] = self._matrix(statement, field)
        elif field not in ("", "baseMVA", *COLUMNS) and (self._prefix or is_data):
            if value.replace(" ", "") not in ("[]", "{}"):
                self.other_fields[field.partition(".")[0]] = statement
        elif len(statement.lines) > 1:
            raise NotArithmetic
        elif part := PART.fullmatch(name + index):
            matrix, where = self._arithmetic.part(part)
            values = self._arithmetic.value(value)
            if values.size != 1 and values.shape != matrix.values[where].shape:
                raise NotArithmetic
            matrix.values[where] = values
        elif index or field in COLUMNS:
            raise NotArithmetic
        else:
            self._numbers[name] = self._arithmetic.number(value.removeprefix("[").removesuffix("]"))

    def _matrix(self, statement: Statement, name: str) -> Matrix:
        numbers, texts = (list(column) for column in zip(*statement.lines, strict=True))
        texts[0] = texts[0].partition("[")[2]
        texts[-1], _, after = texts[-1].rpartition("]")
        if after.strip():
            fault = f"{after.strip()[:30]!r} follows the matrix {name}"
            raise line_error(self.source, numbers[-1], fault, _SAVE)
        rows = [
            (number, row)
            for number, text in zip(numbers, texts, strict=True)
            for row in text.split(";")
            if row.strip()
        ]
        if len(rows) > MAX_ROWS:
            raise statement.error(f"{name} has {len(rows):,} rows", f"Give {MAX_ROWS:,} at most")
        cells = [self._cells(*row) for row in rows]
        lines = [number for number, _ in rows]
        widths = np.array([len(row) for row in cells], dtype=int)
        # Cost rows say how long they are, and some writers do not pad them.
        values = np.full((len(cells), self._width(statement, widths)), np.nan)
        for row, found in zip(values, cells, strict=True):
            row[: len(found)] = found
        matrix = Matrix(self.source, name, values, lines)
        if name != "gencost" and len(cells):
            usual = Counter(widths.tolist()).most_common(1)[0][0]
            fault = f"there are not {usual} values, as in the others"
            matrix.refuse(widths != usual, fault, "Give every row the same columns")
        return matrix

    def _width(self, statement: Statement, widths: np.typing.NDArray[np.int_]) -> int:
        width = int(widths.max(initial=0))
        if width > MAX_COLUMNS:
            raise statement.error(
                f"a row of this matrix has {width:,} values, and the limit is {MAX_COLUMNS}",
                "End each row with a semicolon",
            )
        return width

    def _cells(self, line: int, row: str) -> list[float]:
        if "," in row and _DECIMAL_COMMA.search(row):
            fault = "a comma between digits may be a decimal comma, or may part two values"
            raise line_error(self.source, line, fault, "Write 0.5 for one, and 0, 5 for two")
        return [self._cell(line, word) for word in row.replace(",", " ").split()]

    def _cell(self, line: int, word: str) -> float:
        try:
            return float(word)
        except ValueError:
            pass
        try:
            return self._arithmetic.number(word)
        except NotArithmetic:
            fault = f"{word[:40]!r} is not a number"
            raise line_error(self.source, line, fault, "Write it as 1.5 or -2e-3") from None
