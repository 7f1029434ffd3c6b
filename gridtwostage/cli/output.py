"""What the terminal shows. Results go to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from gridtwostage.progress import Progress

_COLOURS = {"kept": "green", "MISSED": "red"}


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    click.echo(printable(text))


def complain(text: str) -> None:
    click.echo(printable(text), err=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        complain(f"warning: {warning}")


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, allow_nan=False))


def print_rows(rows: Iterable[tuple[str, str]], title: str = "") -> None:
    from rich.console import Console
    from rich.text import Text

    rows, console = list(rows), Console(soft_wrap=True)
    width = max(len(label) for label, _ in rows)
    if title:
        console.print(Text(printable(title), "bold"))
    for label, text in rows:
        line = Text.assemble("  ", (printable(label).ljust(width), "dim"), "  ", printable(text))
        for word, colour in _COLOURS.items():
            if text.startswith(word):
                line.stylize(f"bold {colour}", width + 4, width + 4 + len(word))
        console.print(line)


def print_table(header: list[str], rows: list[list[str]], title: str = "") -> None:
    """The first column is left-aligned. No cell is ever cut short, however narrow the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [Column(Text(name), justify="right" if place else "left") for place, name in enumerate(header)]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*(Text(printable(cell), _COLOURS.get(cell.split(" ")[0], "")) for cell in row))
    console = Console(width=1000)
    if title:
        console.print(Text(printable(title), "bold"))
    console.print(table)


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """Yields a callback for (phase, done, at most). It draws only on a terminal, and honours Ctrl-C."""
    from gridtwostage.cli.signals import raise_if_interrupted

    if quiet or not sys.stderr.isatty():
        yield lambda *_: raise_if_interrupted()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Bar(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)

        def update(phase: str, done: int, most: int) -> None:
            raise_if_interrupted()
            bar.update(task, description=printable(phase), completed=done, total=most)

        yield update
