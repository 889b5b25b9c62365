"""Time a master's command until a reader of the pool's stream has every car's setpoint.

python -m benchmarks.feed
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson

from benchmarks.fleet import SITE, plug_ins, site_ids
from benchmarks.slots import ms
from benchmarks.wire import Client, service
from tests.support.feed import Feed
from tests.support.pools import HttpPool

COMMANDS, WARM_UP = 200, 10
GAP_S = 0.05  # The whole run spans several of the feed's polls for capability.


def timed(master, lines, size):
    seconds = []
    for kw in np.random.default_rng(0).integers(-2 * size, 2 * size, WARM_UP + COMMANDS).tolist():
        time.sleep(GAP_S)
        began = time.perf_counter()
        assert master.command(master.SETPOINT, kw)
        for line in lines:
            if (
                line.startswith("data: ")
                and (slot := orjson.loads(line[6:]))["requested_kw"] == -kw
            ):
                break
        seconds.append(time.perf_counter() - began)
        assert len(slot["setpoints"]["power_kw"]) == size
    return seconds[WARM_UP:]


def main(size=10_000):
    from tests.support.masters import MASTERS

    with service() as server, tempfile.TemporaryDirectory() as folder:
        pool, client = HttpPool(server.http, "p", clock="live"), Client(server)
        for site_id in site_ids(size):
            client.set_site(site_id, SITE)
        client.handle(list(plug_ins(size, time.time())))
        for protocol, connect in MASTERS.items():
            with (
                Feed(Path(folder, protocol), server.url, "p", protocol, points=None) as feed,
                closing(connect(feed.port).connected()) as master,
                server.http.stream("GET", f"{pool.path}/stream?setpoints=columns") as stream,
            ):
                seconds = timed(master, stream.iter_lines(), size)
            print(
                f"{protocol}, {size:,} EVs, from a command to the setpoints: median "
                f"{ms(seconds, 50)}, p95 {ms(seconds, 95)}, p99 {ms(seconds, 99)}"
            )


if __name__ == "__main__":
    main()
