"""Read OCPP's meter values and charging needs as the fields of a `reading` event."""

import math
from collections import defaultdict
from contextlib import suppress
from datetime import datetime

from gridflock.gateway.link import Payload
from gridflock.gateway.stays import Fields
from gridflock.times import from_iso, to_iso

_LATE_S = 30.0
_LINES = ("L1", "L2", "L3")


def happened_at(message: Payload, now: float) -> float:
    """Return now, unless the message has plainly waited in the charger's queue.

    A time without a zone may be local, and so proves nothing.
    """
    with suppress(KeyError, ValueError):
        if datetime.fromisoformat(message["timestamp"]).tzinfo:
            stated = from_iso(message["timestamp"])
            if message.get("offline") or stated < now - _LATE_S:
                return min(stated, now)
    return now


def _values(samples: list[Payload]) -> dict[str, float]:
    """Return each measurand's total over the phases, with powers in W."""
    parts: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for sample in samples:
        unit = sample.get("unitOfMeasure", sample)
        with suppress(ValueError, OverflowError):  # 1.6 sends text, which may be signed data.
            value = float(sample["value"]) * 10.0 ** unit.get("multiplier", 0)
            if math.isfinite(value) and sample.get("location") != "Upstream":
                value *= 1000 if unit.get("unit") == "kW" else 1
                parts[sample.get("measurand", "")][sample.get("phase", "").removesuffix("-N")] = (
                    value
                )
    return {
        name: own.get("", sum(own.get(line, 0.0) for line in _LINES)) for name, own in parts.items()
    }


def reading_from(meter_values: list[Payload], now: float) -> Fields:
    reading: Fields = {}
    for meter_value in meter_values:
        values = _values(meter_value["sampledValue"])
        if 0 <= (percent := values.get("SoC", values.get("Display.PresentSOC", -1))) <= 100:
            reading["soc_percent"] = percent
        flows = values.get("Power.Active.Import"), values.get("Power.Active.Export")
        # An old power would be compared with a new setpoint.
        if flows != (None, None) and happened_at(meter_value, now) == now:
            reading["power_kw"] = ((flows[0] or 0.0) - abs(flows[1] or 0.0)) / 1000
    return reading


def terms_from(needs: Payload, ratings: Fields) -> Fields:
    """Return the target, departure and ratings that charging needs imply."""
    v2x, dc = needs.get("v2xChargingParameters", {}), needs.get("dcChargingParameters", {})
    ratings = dict(ratings)
    two_way = "BPT" in needs["requestedEnergyTransfer"]
    for name, watts in (
        ("max_charge_kw", v2x.get("maxChargePower", dc.get("evMaxPower")) or None),
        ("max_discharge_kw", v2x.get("maxDischargePower") if two_way else 0),
    ):
        if watts is not None:
            ratings[name] = min(abs(watts) / 1000, ratings.get(name, math.inf))
    terms: Fields = {"charger": ratings}
    with suppress(KeyError, ValueError):
        terms["departure_at"] = to_iso(from_iso(needs["departureTime"]))
    either = dc | needs.get("acChargingParameters", {})
    watt_hours = v2x.get("evTargetEnergyRequest", either.get("energyAmount"))
    if 0 <= v2x.get("targetSoC", -1) <= 100:
        terms |= {"target_soc_percent": v2x["targetSoC"], "needed_energy_kwh": None}
    elif watt_hours is not None:
        terms |= {"target_soc_percent": None, "needed_energy_kwh": watt_hours / 1000}
    return terms
