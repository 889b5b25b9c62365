"""Time the webhook: batches, and single events beside a bare route that takes the same body."""

from itertools import islice

import orjson

from benchmarks.fleet import SITE, plug_ins, site_ids
from benchmarks.wire import EVENTS, Client, floor, send_singly, service
from gridflock.sim.remote import wire_form

SIZE, SINGLES, SENDERS, ROUNDS = 100_000, 5_000, 64, 3


def main():
    with service() as server, floor(0) as bare:
        client = Client(server)
        client.create()
        for site_id in site_ids(SIZE):
            client.set_site(site_id, SITE)
        arrivals = [wire_form(event) for event in plug_ins(SIZE)]
        kinds = {
            "plug_in with ev": arrivals,
            "reading": [
                {
                    "type": "reading",
                    "id": f"r{k}",
                    "ev_id": e["ev_id"],
                    "soc_percent": 50,
                    "power_kw": 3,
                }
                for k, e in enumerate(arrivals)
            ],
            "leave": [
                {"type": "leave", "id": f"l{k}", "ev_id": e["ev_id"]}
                for k, e in enumerate(arrivals)
            ],
        }
        total_s = 0.0
        for kind, events in kinds.items():
            bodies = [orjson.dumps(events[k : k + 5_000]) for k in range(0, SIZE, 5_000)]
            seconds = sum(client.post(EVENTS, body) for body in bodies)
            total_s += seconds
            print(f"{kind}, in batches of 5,000: {SIZE / seconds:,.0f} a second")
        print(f"all three: {3 * SIZE / total_s:,.0f} a second")

        again = (orjson.dumps(event | {"id": f"again-{k}"}) for k, event in enumerate(arrivals))
        ours_s = bare_s = 0.0
        for _ in range(ROUNDS):
            bodies = list(islice(again, SINGLES))
            ours_s += send_singly(server.port, bodies, SENDERS)
            bare_s += send_singly(bare.port, bodies, SENDERS)
        print(
            f"single plug_ins from {SENDERS} senders: {ROUNDS * SINGLES / ours_s:,.0f} a second; "
            f"bare route {ROUNDS * SINGLES / bare_s:,.0f}; {bare_s / ours_s:.2f} of its rate"
        )


if __name__ == "__main__":
    main()
