"""Turn a CSV, gzip or xlsx file into rows of text."""

import codecs
import csv
import gzip
import io
import warnings
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from gridflock.files.options import Reading
from gridflock.files.scenario import FileError

Rows = Generator[tuple[int, list[str]], None, None]  # Each with its line number.

_SEPARATORS = ",;\t|"
_MARKS = (  # The UTF-32 mark begins with the UTF-16 one, so it is tried first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True, slots=True)
class Grid:
    """One way to see a file as rows: a sheet of a workbook, or text cut at one separator."""

    rows: Callable[[], Rows]
    sheet: str | None = None
    separator: str | None = None
    note: str | None = None


@contextmanager
def open_grids(path: Path, reading: Reading) -> Iterator[list[Grid]]:
    """Yield the grids that might hold the table. Their content, not the name, tells the format."""
    try:
        if path.exists() and not path.is_file():
            raise FileError(f"{path} is a folder or a pipe; give a file")
        with _open_bytes(path) as file:
            start = file.read(512)
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                raise FileError(f"{path} is an old or locked workbook; save it as xlsx or CSV")
            if start.startswith(b"PK\x03\x04"):
                with _open_sheets(path, file, reading.sheet) as sheets:
                    yield sheets
                return
            encoding, note = _encoding(file, start, reading.encoding)
        errors = "backslashreplace" if note else "strict"
        yield [
            Grid(partial(_text_rows, path, encoding, errors, each), separator=each, note=note)
            for each in _SEPARATORS
        ]
    except UnicodeError as error:
        raise FileError(f"{path} has another encoding ({error}); give --encoding") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise FileError(f"{path} is a damaged or incomplete gzip file; fetch it again") from None
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from None


def _open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else path.open("rb")


def _encoding(file: IO[bytes], start: bytes, given: str | None) -> tuple[str, str | None]:
    """Return the encoding, and a note if it is a guess."""
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if known := marked or given:
        return known, None
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", None
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        decoder.decode(start)
        while block := file.read(1 << 20):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        # Digits and separators are the same in every Windows code page, so only names can suffer.
        return "cp1252", (
            "The text is not UTF-8 and was read as Windows-1252; "
            "if names look wrong, give --encoding."
        )
    return "utf-8", None


def _text_rows(path: Path, encoding: str, errors: str, separator: str) -> Rows:
    with io.TextIOWrapper(_open_bytes(path), encoding, errors, newline="") as text:
        reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True), 1
        try:
            for row in reader:
                # An unclosed quote swallows the rows below it, and they would go uncounted.
                if reader.line_num > line and any(
                    separator in cell.partition("\n")[2] and cell.count(separator) >= len(row)
                    for cell in row
                ):
                    raise csv.Error
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            raise FileError(
                f'{path}, line {line}: a quote (") is never closed, or this is not a CSV file'
            ) from None


@contextmanager
def _open_sheets(path: Path, file: IO[bytes], wanted: str | None) -> Iterator[list[Grid]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which go unread.
        with _as_workbook(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if wanted in (None, sheet.title)]
            if not sheets:
                names = ", ".join(book.sheetnames)
                raise FileError(f"{path} has no sheet {wanted!r}; give --sheet one of: {names}")
            yield [Grid(partial(_sheet_rows, path, sheet), sheet.title) for sheet in sheets]


@contextmanager
def _as_workbook(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception:  # openpyxl has no error class of its own for a damaged file.
        raise FileError(
            f"{path} is not a readable xlsx workbook; unpack it, or save it again as xlsx or CSV"
        ) from None


def _sheet_rows(path: Path, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # Some exporters state too small a size, which would cut the table.
    with _as_workbook(path):
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_cell_text(cell) for cell in row]


def _cell_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case float() if cell.is_integer():
            return str(int(cell))
        case float():
            # The exponent marks a true number, whose point cannot be a thousands mark.
            return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
        case datetime() if cell.year <= 1900:  # A time of day that reached 24:00.
            return cell.time().isoformat()
        case datetime():
            return cell.isoformat(" ").removesuffix(" 00:00:00")
        case timedelta():
            minutes, seconds = divmod(cell.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell)
