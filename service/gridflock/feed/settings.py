"""The points file: addresses, scale and sign, and the feed's other settings."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

Protocol = Literal["dnp3", "iec104", "modbus"]
Command = Literal["setpoint", "capacity"]
Report = Literal[
    "echo",
    "delivered",
    "load",
    "baseline",
    "coming_baseline",
    "capability",
    "capability_up",
    "capability_down",
]
_Seconds = Annotated[float, Field(gt=0, le=86_400)]
_Kw = Annotated[float, Field(ge=0, le=1e9)]
_Price = Annotated[float, Field(ge=-1000, le=1000)]
_DnpAddress = Annotated[int, Field(ge=0, lt=0xFFF0)]  # The rest are reserved.


class SettingsError(Exception):
    """The feed must not start like this."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class _PointTable(_Table):
    address: int | None = None
    scale: float | None = None


class MeterSettings(_Table):
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    address: Annotated[int, Field(ge=0, le=0xFFFF)] = 0
    registers: Literal["holding", "input"] = "holding"
    format: Literal["float32", "uint16", "int16", "uint32", "int32"] = "float32"
    word_order: Literal["big", "little"] = "big"
    scale: Annotated[float, Field(gt=0)] = 1.0
    offset_hz: float = 0.0
    poll_seconds: _Seconds = 0.2  # So a slot's reading is a tenth of a usual slot old, at most.
    silence_seconds: _Seconds = 2.0  # One usual slot.

    @model_validator(mode="after")
    def _is_polled_in_time(self) -> Self:
        if self.silence_seconds < 2 * self.poll_seconds:
            raise ValueError("silence_seconds must be at least twice poll_seconds")
        return self


class Point(NamedTuple):
    address: int
    scale: float
    """What 1 on the wire stands for, sign included."""


class Settings(_Table):
    scale: Annotated[float, Field(gt=0)] = 1.0
    positive: Literal["injects", "charges"] = "injects"
    setpoint: Literal["power", "signal"] = "power"
    limit_kw: _Kw = 1e6  # Only stops nonsense; the assigned capacity is the real bound.
    capacity_kw: _Kw | None = None
    surplus_price: _Price = 0.1
    deficit_price: _Price = 0.1
    report_seconds: _Seconds = 2.0  # PJM's period.
    capability_minutes: Annotated[float, Field(gt=0, le=1440)] = 60.0
    coming_seconds: _Seconds = 300.0  # One usual baseline interval.
    probe_seconds: _Seconds = 5.0
    answer_seconds: _Seconds | None = None
    outstation: _DnpAddress = 10
    master: _DnpAddress = 1
    station: Annotated[int, Field(ge=1, lt=0xFFFF)] = 1
    points: dict[Command | Report, _PointTable] = {}
    meter: MeterSettings = MeterSettings()

    def layout(self, protocol: Protocol) -> dict[str, Point]:
        """Return every point. DNP3 numbers outputs and inputs apart; IEC 104 has one range."""
        commands, reports = get_args(Command), get_args(Report)
        is_104 = protocol == "iec104"
        firsts, least, most = ((1000, 2000), 1, 0xFFFFFF) if is_104 else ((0, 0), 0, 0xFFFF)
        layout: dict[str, Point] = {}
        taken: dict[tuple[int, int], str] = {}
        for first, names in zip(firsts, (commands, reports), strict=True):
            for usual, name in enumerate(names, first):
                table = self.points.get(name, _PointTable())
                address = usual if table.address is None else table.address
                if not least <= address <= most:
                    raise SettingsError(f"points.{name}.address must be from {least} to {most}")
                other = taken.setdefault((0 if is_104 or names is commands else 1, address), name)
                if other != name:
                    raise SettingsError(f"{other} and {name} share address {address}; move one")
                if table.scale == 0:
                    raise SettingsError(f"points.{name}.scale must not be 0")
                layout[name] = Point(address, self._scale(name, table.scale, layout))
        return layout

    def _scale(self, name: str, own: float | None, layout: dict[str, Point]) -> float:
        if name == "echo" and own is None:
            return layout["setpoint"].scale
        is_fraction = name == "setpoint" and self.setpoint == "signal"
        is_flipped = name in ("setpoint", "echo", "delivered") and self.positive == "charges"
        return (own or (1.0 if is_fraction else self.scale)) * (-1 if is_flipped else 1)


def read_settings(path: Path | None) -> Settings:
    if path is None:
        return Settings()
    try:
        return Settings.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"][:2] if "[key]" in first["loc"] else first["loc"]))
        why = "no such setting" if first["type"] == "extra_forbidden" else first["msg"]
        if "[key]" in first["loc"]:
            why = f"the points are {', '.join((*get_args(Command), *get_args(Report)))}"
        raise SettingsError(f"{path}: {where}: {why}") from None
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path} must be a TOML file that can be read: {error}") from None
