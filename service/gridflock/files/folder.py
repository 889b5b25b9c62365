"""Read a scenario folder."""

import csv
from dataclasses import fields
from pathlib import Path

import numpy as np

from gridflock.core.settings import EvSpec
from gridflock.files.scenario import FileError, Prices, Scenario, Session, Signal
from gridflock.times import from_iso


def read_folder(folder: Path) -> Scenario:
    def rows(name: str) -> list[dict[str, str]]:
        with (folder / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    try:
        signal = [
            (from_iso(r["time"]), float(r["signal"]), float(r["capacity_kw"]))
            for r in rows("signal.csv")
        ]
        prices = [
            (from_iso(r["time"]), float(r["surplus_price"]), float(r["deficit_price"]))
            for r in rows("prices.csv")
        ]
        sessions = [
            Session(
                ev_id=r["ev_id"],
                spec=EvSpec(**{f.name: float(r[f.name]) for f in fields(EvSpec) if f.name in r}),
                plug_in_at=from_iso(r["plug_in_at"]),
                leave_at=from_iso(r["leave_at"]),
                departure_at=from_iso(r["departure_at"]),
                energy_kwh=float(r["energy_kwh"]),
                target_energy_kwh=float(r["target_energy_kwh"]),
            )
            for r in rows("sessions.csv")
        ]
    except (OSError, KeyError, ValueError) as error:
        raise FileError(f"cannot read the scenario in {folder}: {error!r}") from None
    columns = np.array(signal).T.copy(), np.array(prices).T.copy()
    return Scenario(folder.name, Signal(*columns[0]), Prices(*columns[1]), sessions)
