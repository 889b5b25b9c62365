"""What the commands share on the terminal: errors, progress bars and tables."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import NoReturn

import typer


def fail(message: object) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)


def require_extra(extra: str, module: str) -> None:
    if find_spec(module) is None:
        fail(f"this needs the {extra} extra; in the checkout, run: pip install '.[{extra}]'")


@contextmanager
def failing_on(*kinds: type[Exception]) -> Iterator[None]:
    """Show errors of these kinds as one line, without a traceback."""
    try:
        yield
    except kinds as error:
        fail(error)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar on standard error, and yield a function that sets how much is done."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=total)
        step = max(total // 500, 1)

        def show(done: int) -> None:
            if done % step == 0 or done == total:
                bar.update(task, completed=done)

        yield show


def print_columns(title: str, columns: Mapping[str, Mapping[str, str]]) -> None:
    """Print labelled figures, with one column for each key of `columns`."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    heads = [Column(name, justify="right", no_wrap=True) for name in columns]
    table = Table("", *heads, title=title, box=box.SIMPLE_HEAD)
    for label in next(iter(columns.values())):
        table.add_row(label, *(column[label] for column in columns.values()))
    console = Console(markup=False)
    if not console.is_terminal:
        console.width = 120
    console.print(table)
