"""Performance and settlement as rows, for JSON and CSV."""

import csv
import io
from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import Any, Literal

from gridflock.market.performance import Hour
from gridflock.market.score import Score
from gridflock.market.settlement import AMOUNTS, Settlement
from gridflock.times import to_iso

Row = dict[str, Any]
Grouping = Literal["ev", "hour"]
_HEADERS = {"ev": ["ev_id"], "hour": ["hour", "capacity_kw", "score", "priced"]}
_SHOWN = (
    "basis",
    "metered_share",
    "missed_share",
    "capacity_kw",
    "mileage",
    "mileage_kw",
    "external_cost",
)


def performance_rows(hours: Iterable[Hour]) -> list[Row]:
    unscored = dict.fromkeys(field.name for field in fields(Score))
    return [
        {"hour": to_iso(hour.start)}
        | (asdict(hour.score) if hour.score else unscored)
        | {name: getattr(hour, name) for name in _SHOWN}
        for hour in hours
    ]


def _rows(settlement: Settlement, by: Grouping) -> list[list[Any]]:
    if by == "ev":
        return [[ev_id, *amounts] for ev_id, amounts in settlement.evs()]
    return [
        [to_iso(hour.start), hour.capacity_kw, hour.score, hour.priced, *hour.amounts.tolist()]
        for hour in settlement.hours
    ]


def settlement_json(settlement: Settlement) -> Row:
    def named(by: Grouping) -> list[Row]:
        names = [*_HEADERS[by], *AMOUNTS]
        return [dict(zip(names, values, strict=True)) for values in _rows(settlement, by)]

    return {
        "mileage_ratio": settlement.terms.mileage_ratio,
        "total": dict(zip(AMOUNTS, settlement.total.tolist(), strict=True)),
        "hours": named("hour"),
        "evs": named("ev"),
    }


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running an id as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@", "'"))
    return f"'{cell}" if risky else cell


def settlement_csv(settlement: Settlement, by: Grouping) -> str:
    text = io.StringIO()
    # Quoted, an id stays one cell even where the spreadsheet splits on semicolons.
    csv.writer(text).writerow([*_HEADERS[by], *AMOUNTS])
    rows = ([*map(_as_text, values)] for values in _rows(settlement, by))
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()
