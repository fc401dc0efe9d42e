"""Results to files and to the terminal."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from controller.common.errors import InputError

LONGEST_FIGURE = 20  # characters

stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def write_file(path: Path, text: str) -> None:
    """Writes a text file whole or not at all, making its folder if need be."""
    draft = path.parent / f".{path.name}.{os.getpid()}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Name another.") from None


def json_text(result: Mapping[str, Any], indent: int | None = None) -> str:
    """A result as strict JSON, with its arrays as lists."""
    return json.dumps(result, allow_nan=False, indent=indent, default=lambda array: array.tolist())


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows as CSV, with a column for every key that any of them has."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Marks as text what a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints a title and aligned columns: labels on the left, and figures on the right."""
    table = Table(box=None, show_header=any(header), pad_edge=False)
    rows = list(rows)
    for index, name in enumerate(header):
        # A figure that is cut in two reads as two figures, so a wide table runs on instead.
        words = [word for row in rows for cell in row[index : index + 1] for word in cell.split()]
        least = min(max(map(len, words), default=1), LONGEST_FIGURE)
        justify: Literal["left", "right"] = "right" if index else "left"
        table.add_column(name, justify=justify, overflow="fold", min_width=least)
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(title, style="bold", soft_wrap=True)
    console.print(table, crop=False)


def progress_bar() -> Progress:
    """A display of running tasks, on standard error."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    return Progress(*columns, console=stderr, redirect_stdout=False)


def staged_task(bar: Progress, name: str) -> Callable[[str, float | None], None]:
    """Adds a waiting task to the bar. Tell the result each stage, and the share that is done."""
    task = bar.add_task(f"{name}: waiting", total=1, start=False)

    def advance(stage: str, share_done: float | None) -> None:
        description = f"{name}: {stage}"
        if not stderr.is_terminal and description != bar.tasks[task].description:
            stderr.print(description)  # a log shows no bar until the end
        bar.start_task(task)
        bar.update(task, description=description, completed=share_done)

    return advance
