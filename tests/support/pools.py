"""Drive one pool over HTTP in few words."""

from datetime import UTC, datetime
from itertools import count

EV = {"capacity_kwh": 40, "max_charge_kw": 10, "max_discharge_kw": 10}
PRICES = {"surplus_price": 0.1, "deficit_price": 0.1}
START = datetime(2026, 3, 2, 8, tzinfo=UTC).timestamp()
_numbers = count()


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def ok(response):
    assert response.is_success, response.text
    return response.json() if response.content else None


def refusal(response, status=422):
    """Check that a reply is a problem document with this status, and return its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


class HttpPool:
    """A replay pool, unless settings say otherwise. Its slots follow on from START."""

    def __init__(self, http, name=None, **settings):
        self.http, self.name = http, name or f"pool-{next(_numbers)}"
        self.path = f"/v1/pools/{self.name}"
        self.now = START
        self.configure(**settings)

    def configure(self, **settings):
        self.settings = ok(self.put("", {"clock": "replay", **settings}))

    def get(self, path="", **query):
        return self.http.get(self.path + path, params=query)

    def put(self, path, body):
        return self.http.put(self.path + path, json=body)

    def post(self, path, body, **query):
        return self.http.post(self.path + path, json=body, params=query)

    def event(self, kind, ev_id="a", **fields):
        return ok(self.post("/events", {"type": kind, "ev_id": ev_id, **fields}))["results"][0]

    def plug_in(self, ev_id="a", ev=EV, **fields):
        return self.event("plug_in", ev_id, ev=ev, **fields)

    def ev(self, ev_id="a"):
        return ok(self.get(f"/evs/{ev_id}"))

    def slot(self, regulation_kw=None, **fields):
        body = PRICES | ({} if regulation_kw is None else {"regulation_kw": regulation_kw})
        if self.settings["clock"] == "replay":
            body["time"] = iso(self.now)
        reply = ok(self.post("/slots", body | fields))
        self.now += self.settings["slot_seconds"]
        return reply
