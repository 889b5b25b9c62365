"""JSON merge patches (RFC 7396). No setting is an object, so merging goes one level deep."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, replace
from datetime import tzinfo
from typing import Any, TypeVar

from fastapi import Request
from pydantic import Field, create_model
from starlette.exceptions import HTTPException

from gridflock.api.bodies import read_model, validated
from gridflock.api.render import Json
from gridflock.api.requests import Body, EvBody, EventBody, PoolBody, SiteBody, seconds
from gridflock.api.routing import key_of
from gridflock.core.model.events import Event
from gridflock.core.model.settings import EvSpec

_Body = TypeVar("_Body", bound=Body)
STAY_FIELDS = "mode", "target_soc_percent", "target_energy_kwh", "departure_at"


def _patch_model(name: str, whole: type[Body], of_events: Iterable[str] = ()) -> type[Body]:
    given = whole.model_fields | {each: EventBody.model_fields[each] for each in of_events}
    fields: dict[str, Any] = {
        each: (field.rebuild_annotation() | None, Field(None, description=field.description))
        for each, field in given.items()
    }
    meaning = "A field left out stays as it is, and one that is null returns to its default."
    return create_model(name, __base__=Body, __doc__=meaning, **fields)


PoolPatch = _patch_model("PoolPatch", PoolBody)
EvPatch = _patch_model("EvPatch", EvBody, STAY_FIELDS)
SitePatch = _patch_model("SitePatch", SiteBody)


async def read_patch(
    request: Request, model: type[Body], for_operators: Collection[str] = ()
) -> Json:
    patch = (await read_model(request, model)).model_dump(exclude_unset=True)
    if key_of(request).role == "operator":
        for name in patch.keys() - for_operators:
            allowed = ", ".join(for_operators)
            raise HTTPException(403, f"an operator may set only {allowed}; {name} needs an admin")
    return patch


def merged(model: type[_Body], present: Json, patch: Json) -> _Body:
    fields = present | patch
    return validated(model, {name: value for name, value in fields.items() if value is not None})


def patched_spec(spec: EvSpec, patch: Json) -> EvSpec:
    """The table keeps the range in kWh, so an end that is at its default is taken to be unset."""
    terms, ends = asdict(spec), ("min_energy_kwh", "max_energy_kwh")
    usual = replace(spec, min_energy_kwh=None, max_energy_kwh=None).range_kwh
    terms |= {end: None for end, kwh in zip(ends, usual, strict=True) if terms[end] == kwh}
    return merged(EvBody, terms, patch).to_spec()


def stay_reading(ev_id: str, patch: Json, zone: tzinfo) -> Event:
    """Return the event that does to a stay what a patch says. There, 0 is no target or time."""
    event = Event("reading", ev_id, target_soc_percent=patch.get("target_soc_percent"))
    event.target_energy_kwh = patch.get("target_energy_kwh")
    if event.target_soc_percent is None and patch.keys() & {*STAY_FIELDS[1:3]}:
        event.target_energy_kwh = event.target_energy_kwh or 0.0
    if "departure_at" in patch:
        event.departure_at = seconds("departure_at", patch["departure_at"], zone) or 0.0
    if "mode" in patch:
        event.mode = patch["mode"] or "auto"
    return event
