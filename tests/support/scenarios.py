"""Write a scenario as a folder of CSV files."""

import csv
from dataclasses import asdict

from tests.support.pools import iso


def write_csv(path, rows):
    rows = list(rows)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def write_folder(folder, scenario):
    signal, prices = scenario.signal, scenario.prices
    samples = zip(signal.times, signal.values, signal.capacity_kw, strict=True)
    write_csv(
        folder / "signal.csv",
        ({"time": iso(t), "signal": value, "capacity_kw": kw} for t, value, kw in samples),
    )
    write_csv(
        folder / "prices.csv",
        (
            {"time": iso(t), "surplus_price": surplus, "deficit_price": deficit}
            for t, surplus, deficit in zip(
                prices.times, prices.surplus, prices.deficit, strict=True
            )
        ),
    )
    write_csv(
        folder / "sessions.csv",
        (
            {name: iso(getattr(s, name)) for name in ("plug_in_at", "leave_at", "departure_at")}
            | {name: getattr(s, name) for name in ("ev_id", "energy_kwh", "target_energy_kwh")}
            | {name: value for name, value in asdict(s.spec).items() if value is not None}
            for s in scenario.sessions
        ),
    )
    return folder
