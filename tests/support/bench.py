"""A pool in this process, beside batteries that are worked out here from the setpoints alone."""

from gridflock import Event, EvSpec, Pool, PoolSettings, SiteLimits, Slot
from tests.support.pools import EV, START

HOUR = 3600


class Bench:
    def __init__(self, **settings):
        self.pool = Pool(PoolSettings(**{"clock": "replay", **settings}))
        self.now = START
        self.energy = {}
        self.stuck_kw = {}
        self.last = None

    def site(self, import_kw=None, export_kw=None):
        self.pool.set_site("s", SiteLimits(import_limit_kw=import_kw, export_limit_kw=export_kw))

    def plug_in(self, ev_id, energy_kwh, target=None, hours=None, site=None, **terms):
        self.energy[ev_id] = energy_kwh or 0
        return self.event(
            "plug_in",
            ev_id,
            energy_kwh=energy_kwh,
            target_energy_kwh=target,
            departure_at=hours and self.now + hours * HOUR,
            site_id=site,
            ev=EvSpec(**EV | terms),
        )

    def event(self, kind, ev_id, **fields):
        return self.pool.handle([Event(kind, ev_id, **fields)], self.now)[0]

    def status(self, ev_id):
        return self.pool.ev(ev_id).status

    def step(self, regulation_kw=0.0, *, sold=True):
        form = {"regulation_kw": regulation_kw} if sold else {"signal": 0, "capacity_kw": 0}
        slot = Slot(time=self.now, surplus_price=0.1, deficit_price=0.1, **form)
        return self.follow(self.pool.step(slot, self.now))

    def follow(self, result):
        seconds = self.pool.settings.slot_seconds
        self.last, self.now = result, self.now + seconds
        setpoints = result.setpoints_kw
        for ev_id, power_kw in (setpoints | self.stuck_kw).items():
            self.energy[ev_id] += power_kw * seconds / HOUR
        return setpoints

    def run(self, seconds, regulation_kw=0.0, **options):
        """Return each slot's setpoints."""
        slots = round(seconds / self.pool.settings.slot_seconds)
        return [self.step(regulation_kw, **options) for _ in range(slots)]

    def swing(self, seconds, amplitude_kw):
        """Alternate the request every 20 s; return each slot's setpoints."""
        swings = range(round(seconds / 20))
        return [s for k in swings for s in self.run(20, amplitude_kw * (-1) ** k)]
