"""The chargers file: one TOML table for each charger, and `[defaults]` for what they share."""

import logging
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator

from gridflock.core.model.errors import InvalidError, require_id
from gridflock.core.model.settings import MAX_RATING_KW, EvSpec

_LEAST_AMPS = 6.0  # Below this, an AC car stops charging.
_DEFAULTS = "defaults"
# A charger that gives one key of a pair does not inherit the other, which would contradict it.
_RIVALS = (
    {"password", "anonymous"},
    {"usual_target_soc_percent", "usual_needed_kwh"},
    {"usual_departure", "usual_stay_hours"},
)
_log = logging.getLogger(__name__)

Table = dict[str, Any]


class ConfigError(Exception):
    """The gateway cannot start like this. The message gives the mend."""


class ChargerConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    password: SecretStr = Field(SecretStr(""), min_length=1)
    anonymous: bool = False
    ocpp: Literal["1.6", "2.0.1", "2.1"] | None = None
    remote_start: bool = False
    site: str | None = None
    max_charge_kw: float | None = Field(None, gt=0, le=MAX_RATING_KW)
    max_discharge_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    min_charge_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    fallback_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    volts: float | None = Field(None, ge=50, le=1500)
    phases: Literal[1, 2, 3] | None = None
    unit: Literal["W", "A"] = "W"
    min_interval_seconds: float = Field(1, ge=0, le=60)
    wiring: list[int] | dict[int, list[int]] | None = None
    step_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    meter_seconds: int = Field(10, ge=0, le=3600)
    ev: EvSpec | None = None

    @model_validator(mode="after")
    def _has_a_way_in(self) -> Self:
        if not self.anonymous and not self.password.get_secret_value():
            raise ValueError("give a password, or anonymous = true if the charger has none")
        return self

    @model_validator(mode="after")
    def _wiring_is_possible(self) -> Self:
        by_socket = {1: self.wiring} if isinstance(self.wiring, list) else self.wiring or {}
        for socket, phases in by_socket.items():
            if socket < 1:
                raise ValueError("wiring numbers its sockets from 1")
            if not phases or len({1, 2, 3}.intersection(phases)) != len(phases):
                raise ValueError("wiring lists phases 1, 2 and 3 at most once each, as [2, 3, 1]")
        return self

    @model_validator(mode="after")
    def _amps_can_be_worked_out(self) -> Self:
        if (self.volts is None) != (self.phases is None) or (self.unit == "A" and not self.volts):
            raise ValueError("amps need both volts (phase to neutral) and phases")
        return self

    def site_phases(self, socket: int | None) -> list[int] | None:
        """Return the site's phases that a socket's L1, L2 and L3 are on, if the table says."""
        return self.wiring.get(socket or 0) if isinstance(self.wiring, dict) else self.wiring

    @property
    def kw_per_amp(self) -> float | None:
        return self.volts * self.phases / 1000 if self.volts and self.phases else None

    @property
    def least_kw(self) -> float:
        if self.min_charge_kw is None:
            return _LEAST_AMPS * (self.kw_per_amp or 0.0) if self.unit == "A" else 0.0
        return self.min_charge_kw

    @property
    def safe_kw(self) -> float:
        """What it may draw without a valid setpoint: by default, the least that charges."""
        least_kw = max(_LEAST_AMPS * (self.kw_per_amp or 0.23), self.least_kw)
        wanted_kw = least_kw if self.fallback_kw is None else self.fallback_kw
        return min(wanted_kw, self.max_charge_kw or wanted_kw)


def read_chargers(path: Path) -> dict[str, ChargerConfig]:
    try:
        data = path.read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        tables = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ConfigError(f"{path} is not TOML in UTF-8: {error}") from None
    defaults = tables.get(_DEFAULTS)
    if not isinstance(defaults, dict):
        return _checked(path, tables)
    if "password" in defaults:
        # A file that is whole without inheriting anything has a charger of that name.
        with suppress(ConfigError):
            chargers = _checked(path, tables)
            _log.warning(
                "[defaults] is read as a charger, since it has a password that no table needs; "
                "to share its other keys, remove that password"
            )
            return chargers
    if unknown := defaults.keys() - ChargerConfig.model_fields.keys():
        raise ConfigError(f"{path}: [defaults] has unknown keys: {', '.join(sorted(unknown))}")
    del tables[_DEFAULTS]
    return _checked(path, {name: _over(defaults, table) for name, table in tables.items()})


def _over(defaults: Any, own: Any) -> Any:
    """Return a table with what it inherits, its `ev` key by key."""
    if not (isinstance(defaults, dict) and isinstance(own, dict)):
        return own
    given = {key for key, value in own.items() if value is not False}
    overruled = {key for pair in _RIVALS if pair & given for key in pair}
    table = {key: value for key, value in defaults.items() if key not in overruled} | own
    if "ev" in own:
        table["ev"] = _over(defaults.get("ev"), own["ev"])
    return table


def _checked(path: Path, tables: Table) -> dict[str, ChargerConfig]:
    if not tables:
        raise ConfigError(f'{path} lists no charger; add a table such as [CP1] password = "..."')
    chargers = {}
    for name, table in tables.items():
        try:
            require_id("a charger's name", name)
            chargers[name] = ChargerConfig.model_validate(table)
        except InvalidError as error:
            raise ConfigError(f"{path}: {error}") from None
        except ValidationError as error:
            # Not pydantic's own text, which would show the password.
            faults = (
                f"{'.'.join([name, *map(str, e['loc'])])}: {e['msg']}" for e in error.errors()
            )
            raise ConfigError(f"{path}: {'; '.join(faults)}") from None
    return chargers
