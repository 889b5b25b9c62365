"""The chargers file: one TOML table for each charger."""

import tomllib
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator

from gridflock.core.model.errors import InvalidError, require_id
from gridflock.core.model.settings import MAX_RATING_KW, EvSpec

_LEAST_AMPS = 6.0  # Below this, an AC car stops charging.


class ConfigError(Exception):
    """The gateway cannot start like this. The message gives the mend."""


class ChargerConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    password: SecretStr = Field(min_length=1)
    site: str | None = None
    max_charge_kw: float | None = Field(None, gt=0, le=MAX_RATING_KW)
    max_discharge_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    min_charge_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    fallback_kw: float | None = Field(None, ge=0, le=MAX_RATING_KW)
    volts: float | None = Field(None, ge=50, le=1500)
    phases: Literal[1, 2, 3] | None = None
    unit: Literal["W", "A"] = "W"
    min_interval_seconds: float = Field(1, ge=0, le=60)
    ev: EvSpec | None = None

    @model_validator(mode="after")
    def _amps_can_be_worked_out(self) -> Self:
        if (self.volts is None) != (self.phases is None) or (self.unit == "A" and not self.volts):
            raise ValueError("amps need both volts (phase to neutral) and phases")
        return self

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
