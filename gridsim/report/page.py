"""A page is a list of blocks. All text in them is escaped."""

from collections.abc import Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class TableBlock:
    """A table whose cells are already formatted."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Figure:
    """A plot, embedded so that the page is a single file."""

    svg_base64: str
    caption: str


Block = Heading | Paragraph | TableBlock | Figure


def page(title: str, blocks: Sequence[Block]) -> str:
    """The blocks as a self-contained HTML page."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    named = [(type(block).__name__, block) for block in blocks]
    return environment.get_template("page.html").render(title=title, blocks=named)
