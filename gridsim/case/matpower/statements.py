"""Splits MATLAB text into statements, without its comments and continuations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from controller.common.errors import InputError

# A quote straight after a value transposes it. Any other opens a string.
_STRING_OR_COMMENT = re.compile(
    r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"[^"]*+"|(?P<rest>[%#].*|\.\.\..*)"""
)
_PUNCTUATION = re.compile(r"([\[\](){};,])")
_BRACKET = re.compile(r"[\[\](){}]")


@dataclass(frozen=True)
class Statement:
    """One statement, as its text on each line of the file over which it runs."""

    source: str
    lines: list[tuple[int, str]]

    @property
    def head(self) -> str:
        """Its text on its first line."""
        return self.lines[0][1].strip()

    def error(self, fault: str, cure: str) -> InputError:
        """An error that names its first line."""
        return line_error(self.source, self.lines[0][0], fault, cure)


def line_error(source: str, line: int, fault: str, cure: str) -> InputError:
    """An error that names a line of a file."""
    return InputError(f"{source}, line {line}: {fault}. {cure}.")


def statements(text: str, source: str) -> Iterator[Statement]:
    """Each statement in turn. Outside brackets, a semicolon, a comma or a line's end closes one."""
    lines: list[tuple[int, str]] = []
    depth = 0
    for number, code in _code_lines(text):
        if depth and not _BRACKET.search(code):
            lines.append((number, code))
            continue
        parts: list[str] = []
        for part in [*_PUNCTUATION.split(code), "\n"]:
            depth += (part in ("[", "(", "{")) - (part in ("]", ")", "}"))
            if depth < 0:
                raise line_error(source, number, f"{part} closes nothing", "Check the brackets")
            if depth or part not in (";", ",", "\n"):
                parts.append(part)
                continue
            lines.append((number, "".join(parts)))
            if lines[0][1].strip():
                yield Statement(source, lines)
            lines, parts = [], []
        if depth:
            lines.append((number, "".join(parts)))
    if lines:
        raise Statement(source, lines).error(
            "a bracket that opens here is never closed", "Close it, or get the whole file"
        )


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line's number and code, joined to those that continue it."""
    comment_depth = 0
    held: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        mark = line.strip()
        if comment_depth or mark in ("%{", "#{"):
            comment_depth += (mark in ("%{", "#{")) - (mark in ("%}", "#}"))
            continue
        code = _STRING_OR_COMMENT.sub(_harmless, line)
        held.append(code.removesuffix("..."))
        if not code.endswith("..."):
            yield number + 1 - len(held), " ".join(held)
            held = []


def _harmless(match: re.Match[str]) -> str:
    """Nothing for a comment, the dots of a continuation, and a string without its punctuation."""
    if match["rest"]:
        return "..." if match["rest"].startswith("...") else ""
    return "'" + re.sub(r"\W", "", match[0]) + "'"
