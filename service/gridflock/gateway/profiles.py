"""The charging profiles that the gateway sends, in each version's form."""

import math

from gridflock.gateway.config import ChargerConfig
from gridflock.gateway.ledger import Transaction
from gridflock.gateway.link import Payload
from gridflock.times import to_iso

FALLBACK_LEVEL, SETPOINT_LEVEL = 0, 1


def profile_id(transaction: Transaction, level: int) -> int:
    return 2 * (transaction.evse or 1) + level


def limit_of(power_kw: float, unit: str, config: ChargerConfig) -> float:
    """Return a ceiling in W or A, rounded down to what OCPP can carry."""
    power_kw = max(power_kw, 0.0)
    if unit == "W":
        return math.floor(power_kw * 1000 + 1e-6)
    assert config.kw_per_amp, "the configuration allows amps only with volts and phases"
    return math.floor(power_kw / config.kw_per_amp * 10 + 1e-6) / 10


def _request(
    version: str, transaction: Transaction, level: int, profile: Payload, schedule: Payload
) -> Payload:
    number = profile_id(transaction, level)
    profile |= {"stackLevel": level, "chargingProfilePurpose": "TxProfile"}
    if version == "1.6":
        profile |= {"chargingProfileId": number, "transactionId": int(transaction.id)}
        profile["chargingSchedule"] = schedule
        return {"connectorId": transaction.evse, "csChargingProfiles": profile}
    profile |= {"id": number, "transactionId": transaction.id}
    profile["chargingSchedule"] = [{"id": number, **schedule}]
    return {"evseId": transaction.evse, "chargingProfile": profile}


def ceiling(
    version: str,
    transaction: Transaction,
    config: ChargerConfig,
    unit: str,
    power_kw: float,
    now: float,
    valid_until: float | None = None,
) -> Payload:
    """Return a charge-only limit. Without an expiry, it is the fallback beneath the others."""
    period: Payload = {"startPeriod": 0, "limit": limit_of(power_kw, unit, config)}
    if unit == "A":
        period["numberPhases"] = config.phases
    # It starts a minute ago, or a charger whose clock is behind would not apply it yet.
    start = int(now) - 60
    profile = {"chargingProfileKind": "Absolute"}
    schedule: Payload = {"startSchedule": to_iso(start), "chargingRateUnit": unit}
    schedule["chargingSchedulePeriod"] = [period]
    if valid_until is None:
        return _request(version, transaction, FALLBACK_LEVEL, profile, schedule)
    profile["validTo"], schedule["duration"] = to_iso(int(valid_until)), int(valid_until) - start
    return _request(version, transaction, SETPOINT_LEVEL, profile, schedule)


def setpoint_update(power_kw: float) -> Payload:
    return {"setpoint": math.trunc(round(power_kw * 1000, 6))}


def dynamic(transaction: Transaction, power_kw: float, duration_s: int) -> Payload:
    """Return a 2.1 setpoint, which lapses `duration_s` after it was last updated."""
    period = {"startPeriod": 0, "operationMode": "CentralSetpoint", **setpoint_update(power_kw)}
    schedule = {"duration": duration_s, "chargingRateUnit": "W", "chargingSchedulePeriod": [period]}
    return _request(
        "2.1", transaction, SETPOINT_LEVEL, {"chargingProfileKind": "Dynamic"}, schedule
    )
