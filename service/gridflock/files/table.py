"""Find the table in a file, hold its cells, and keep account of the rows that are skipped."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from gridflock.files.headers import Field, columns_named, match_fields, plain
from gridflock.files.options import Reading
from gridflock.files.scenario import FileError
from gridflock.files.source import Grid, open_grids

Cells = NDArray[Any]  # Of StringDType.
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]
# Given a row and the few below it, returns the columns to keep if the row heads such a layout.
OtherLayout = Callable[[list[str], list[list[str]]], dict[str, int]]

TOO_WIDE = "more cells than headers, as from an unquoted comma"

_HEADER_WITHIN_LINES = 100
_BATCH_ROWS = 512  # Python strings are several times the size of the array cells they become.
_LINES_SHOWN = 5


@dataclass(slots=True)
class Skip:
    count: int = 0
    lines: list[int] = field(default_factory=list)  # The first few.


@dataclass(slots=True)
class Account:
    """How a file was read: the columns used, the rows skipped and what was taken for granted."""

    path: Path
    columns: dict[str, str] = field(default_factory=dict)
    skips: dict[str, Skip] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def refuse(self, message: str) -> NoReturn:
        raise FileError(f"{self.path}: {message}")

    def skip(self, lines: Sequence[int] | Positions, reason: str) -> None:
        if len(lines):
            skip = self.skips.setdefault(reason, Skip())
            skip.count += len(lines)
            skip.lines = sorted({*skip.lines, *map(int, lines[:_LINES_SHOWN])})[:_LINES_SHOWN]

    def skip_sentences(self) -> list[str]:
        return [
            f"Skipped {counted(skip.count, 'row')}: {reason} (line{'s' * (len(skip.lines) > 1)} "
            f"{', '.join(map(str, skip.lines))}{' and more' * (skip.count > _LINES_SHOWN)})."
            for reason, skip in self.skips.items()
        ]


@dataclass(slots=True, eq=False)
class Table:
    """The text of the wanted columns, by field. Rows stay in place; `kept` marks the good ones."""

    account: Account
    reading: Reading
    fields: Mapping[str, Field]
    headers: list[str]
    separator: str | None
    cells: dict[str, Cells]
    lines: Positions
    kept: Mask
    units_row: dict[str, str] = field(default_factory=dict)

    def skip(self, rows: Mask, reason: str) -> None:
        self.account.skip(self.lines[rows & self.kept], reason)
        self.kept &= ~rows

    def quote(self, name: str, row: int) -> str:
        """Point to a cell, for a message."""
        text = str(self.cells[name][row]).removesuffix("e0")
        return f"{text[:40]!r} on line {self.lines[row]}"

    def require(self, *names: str) -> None:
        """Refuse the file unless it has one of these fields."""
        if not any(name in self.cells for name in names):
            self.account.refuse(
                f"no column is called {' or '.join(names)}; name it with "
                f"--column {names[0]}=HEADER. The headers are: {_listed(self.headers)}"
            )

    def require_rows(self) -> None:
        if not self.kept.any():
            reasons = " ".join(self.account.skip_sentences())
            self.account.refuse(f"no row can be used. {reasons}")

    def drop_if_empty(self, *names: str) -> None:
        """Treat optional columns without any value as absent."""
        for name in names:
            if name in self.cells and not (self.kept & (self.cells[name] != "")).any():
                del self.cells[name]
                self.account.note(f"The column {self.account.columns.pop(name)} is empty.")

    def note_unused(self) -> None:
        """List the columns that went unread, so that a misspelt one shows."""
        used = {part for name in self.account.columns.values() for part in (name, *name.split("+"))}
        if unused := [header for header in self.headers if header and header not in used]:
            self.account.note(f"Columns not used: {_listed(unused)}.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _listed(headers: Sequence[str]) -> str:
    names = [h if h.isprintable() and len(h) < 40 else repr(h[:40]) for h in headers if h]
    return ", ".join(names[:30]) + ", ..." * (len(names) > 30)


@dataclass(frozen=True, slots=True)
class _Heading:
    grid: Grid
    line: int
    headers: list[str]
    columns: dict[str, list[list[int]]]
    lines_above: int


def read_table(
    path: Path, fields: Sequence[Field], reading: Reading, other: OtherLayout | None = None
) -> Table:
    """Read the columns of `fields` from below the row that names most of them."""
    account = Account(path)
    with open_grids(path, reading) as grids:
        heading = _best_heading(account, grids, fields, reading, other)
        headers, grid = heading.headers, heading.grid
        wanted = dict(heading.columns)
        for name in (each.name for each in fields if each.name in reading.columns):
            if name not in wanted:
                _refuse_header(account, "--column", reading.columns[name], headers)
        for header in reading.where:
            if not (found := columns_named(header, headers)):
                _refuse_header(account, "--where", header, headers)
            wanted[f"where {header}"] = [found[:1]]
        for name, parts in heading.columns.items():
            for part in (part for part in parts if len(part) > 1):
                choices = " or ".join(f"--column '{name}=#{i + 1}' ({headers[i]})" for i in part)
                account.refuse(f"{len(part)} columns could be {name}; give {choices}")
            account.columns[name] = "+".join(headers[part[0]] for part in parts)
        if grid.note:
            account.note(grid.note)
        if grid.sheet and len(grids) > 1:
            account.note(f"The table is on the sheet {grid.sheet!r}.")
        if heading.lines_above:
            account.note(f"Passed over {counted(heading.lines_above, 'line')} above the header.")
        cells, lines = _load(account, heading, wanted)
    by_name, kept = {each.name: each for each in fields}, np.ones(lines.size, bool)
    table = Table(account, reading, by_name, headers, grid.separator, cells, lines, kept)
    if not lines.size and not account.skips:
        account.refuse(f"there are no rows below the header ({_listed(headers)})")
    table.require_rows()
    _take_units_row(table)
    for header, value in reading.where.items():
        differs = [plain(cell) != plain(value) for cell in cells.pop(f"where {header}")]
        table.skip(np.array(differs, bool), f"{header} is not {value}")
    table.require_rows()
    return table


def _refuse_header(account: Account, flag: str, header: str, headers: list[str]) -> NoReturn:
    account.refuse(
        f"{flag} names {header!r}, but the headers are: {_listed(headers)}. If the flag is for "
        "another file, begin its value with signal:, sessions:, prices: or the like"
    )


def _best_heading(
    account: Account,
    grids: list[Grid],
    fields: Sequence[Field],
    reading: Reading,
    other: OtherLayout | None,
) -> _Heading:
    def merit(heading: _Heading) -> tuple[int, int]:
        # A lone match may be a title, such as "Signal"; then the widest row is the better guess.
        found = len(heading.columns)
        return (found if found > 1 else 0), len(heading.headers)

    found = [list(_headings(grid, fields, reading, other)) for grid in grids]
    best = [max(headings, key=merit) for headings in found if headings]
    if not best:
        account.refuse("the file is empty")
    sheets = [h.grid.sheet for h in best if h.grid.sheet and len(h.columns) > 1]
    if len(sheets) > 1:
        account.refuse(f"the sheets {', '.join(sheets)} each hold a table; choose with --sheet")
    return max(best, key=merit)


def _headings(
    grid: Grid, fields: Sequence[Field], reading: Reading, other: OtherLayout | None
) -> Iterator[_Heading]:
    top = []
    # A wrong separator can break the quoting. With the right one, `_load` reports the fault.
    with closing(grid.rows()) as rows, suppress(FileError):
        for line, row in islice(rows, _HEADER_WITHIN_LINES):
            if any(cells := [cell.strip() for cell in row]):
                top.append((line, cells))
    for k, (line, cells) in enumerate(top):
        columns = match_fields(fields, cells, reading.columns)
        if other and len(columns) < 2:
            below = [row for _, row in top[k + 1 : k + 4]]
            columns = {name: [[i]] for name, i in other(cells, below).items()} or columns
        yield _Heading(grid, line, cells, columns, k)


def _load(
    account: Account, heading: _Heading, wanted: Mapping[str, list[list[int]]]
) -> tuple[dict[str, Cells], Positions]:
    width, text = len(heading.headers), np.dtypes.StringDType()
    batches: dict[str, list[Cells]] = {name: [np.array([], text)] for name in wanted}
    lines = [np.array([], np.intp)]
    with closing(heading.grid.rows()) as rows:
        for line, _ in rows:
            if line == heading.line:
                break
        while batch := list(islice(rows, _BATCH_ROWS)):
            numbers, texts = zip(*batch, strict=True)
            # Most batches are regular, and then no row needs a look of its own.
            if set(map(len, texts)) != {width} or not all(map(str.strip, map("".join, texts))):
                if not (batch := list(_regular(account, heading, batch))):
                    continue
                numbers, texts = zip(*batch, strict=True)
            lines.append(np.array(numbers, np.intp))
            columns = list(zip(*texts, strict=True))
            for name, parts in wanted.items():
                pieces = [map(str.strip, columns[part[0]]) for part in parts]
                joined = map(" ".join, zip(*pieces, strict=True)) if parts[1:] else pieces[0]
                batches[name].append(np.array(list(joined), text))
    return {name: np.concatenate(batches.pop(name)) for name in wanted}, np.concatenate(lines)


def _regular(
    account: Account, heading: _Heading, rows: list[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold something, each as wide as the header."""
    width = len(heading.headers)
    for line, row in rows:
        if heading.grid.separator and "".join(row[width:]).strip():
            account.skip([line], TOO_WIDE)
        elif "".join(row).strip():
            yield line, row[:width] + [""] * (width - len(row))


def _take_units_row(table: Table) -> None:
    """Set aside a first row without digits, which can only hold units or remarks."""
    first = {name: str(cells[0]) for name, cells in table.cells.items()}
    is_series = any(table.fields[name].quantity == "time" for name in first if name in table.fields)
    if is_series and table.lines.size > 1 and not any(map(str.isdigit, "".join(first.values()))):
        table.units_row, table.kept[0] = first, False
        table.account.note(f"Line {table.lines[0]} holds no data and was read as a row of units.")
