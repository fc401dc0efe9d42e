"""Works out the arithmetic with which case files convert their units. It runs nothing else."""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridsim.case.matpower.matrix import Matrix
from gridsim.support.arrays import Array

PART = re.compile(r"([\w.]+)\s*\(\s*(:|\w+|\[[\w\s,]*\])\s*,\s*(:|\w+|\[[\w\s,]*\])\s*\)")
"""Rows and columns of a matrix, such as `mpc.bus(:, [PD QD])`."""
LONGEST = 300  # characters

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")
}
# Python's parser reads the sum, with MATLAB's operators swapped for some of the same precedence.
_SWAPS = {".*": "@", "./": "//", "^": "**"}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}


class NotArithmetic(ValueError):
    """The text is more than arithmetic on known numbers and columns."""


class Arithmetic:
    """Sums of numbers, and of the numbers and matrices that a file has named so far."""

    def __init__(self, numbers: Mapping[str, float], matrices: Mapping[str, Matrix]) -> None:
        self._numbers, self._matrices = numbers, matrices

    def number(self, text: str) -> float:
        """The value of a sum that gives one number."""
        value = self.value(text)
        if value.size != 1:
            raise NotArithmetic
        return float(value.item())

    def value(self, text: str) -> Array:
        """The value of a sum, which may be a block of rows and columns."""
        if len(text) > LONGEST:
            raise NotArithmetic
        parts: dict[str, Array] = {}

        def name_part(match: re.Match[str]) -> str:
            matrix, index = self.part(match)
            parts[name := f"_{len(parts)}"] = matrix.values[index]
            return name

        text = PART.sub(name_part, text).strip()
        for matlab, python in _SWAPS.items():
            text = text.replace(matlab, python)
        if not re.fullmatch(r"[\w\s.()+\-*/@]+", text) or re.search(r"\b\d[\d.]*+[^\WeE]", text):
            raise NotArithmetic
        try:
            with np.errstate(all="ignore"):
                tree = ast.parse(text, mode="eval").body
                return np.asarray(_value(tree, {**self._numbers, **parts}))
        except (SyntaxError, KeyError, ValueError) as error:
            raise NotArithmetic from error

    def part(self, match: re.Match[str]) -> tuple[Matrix, Any]:
        """The matrix that a match of `PART` names, and the index of that part of its values."""
        if match[1] not in self._matrices:
            raise NotArithmetic
        matrix = self._matrices[match[1]]
        rows, columns = matrix.values.shape
        return matrix, np.ix_(self._positions(match[2], rows), self._positions(match[3], columns))

    def _positions(self, text: str, count: int) -> list[int]:
        if text == ":":
            return list(range(count))
        places = [self.number(word) for word in re.findall(r"\w+", text)]
        if not all(place.is_integer() and 1 <= place <= count for place in places):
            raise NotArithmetic
        return [int(place) - 1 for place in places]


def _value(node: ast.expr, known: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name() | ast.Attribute():
            return known[ast.unparse(node)]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _value(operand, known) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_value(argument, known))
        case ast.BinOp(left=left, op=operator, right=right):
            values = _value(left, known), _value(right, known)
            if not _differs_in_matlab(node, *(np.size(value) > 1 for value in values)):
                return _OPERATORS[type(operator)](*values)
    raise NotArithmetic


def _differs_in_matlab(node: ast.BinOp, left_is_block: bool, right_is_block: bool) -> bool:
    """Whether it is matrix algebra, or a tower of powers, which MATLAB takes from the left."""
    if isinstance(node.op, ast.Pow):
        return left_is_block or right_is_block or "**" in ast.unparse(node.right)
    if isinstance(node.op, ast.Mult):
        return left_is_block and right_is_block
    return isinstance(node.op, ast.Div) and right_is_block
