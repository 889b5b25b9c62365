"""Assemble the web application."""

from fastapi import FastAPI

from gridflock import __version__
from gridflock.api import openapi, problems
from gridflock.api.routes import events, evs, pools, sites, slots
from gridflock.runtime.service import Service

_DESCRIPTION = """Splits a grid operator's request among the electric vehicles that are plugged in.

Positive power charges the cars; only the normalised `signal` is the other way round. Prices are
currency per kWh. Unknown fields are refused by name, and a refused request changes nothing.
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="Gridflock",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.service = service
    # The busiest first, as routes are tried in order.
    for module in (events, slots, pools, evs, sites):
        app.router.routes.extend(module.router.routes)

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        return {"status": "ok"}

    problems.install(app)
    openapi.complete(app)
    return app
