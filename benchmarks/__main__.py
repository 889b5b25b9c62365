"""Run the speed benchmarks. The backtest takes a scenario folder, or else the synthetic day.

python -m benchmarks [FOLDER]
"""

import sys

from benchmarks import (
    alerts,
    commands,
    depot,
    events,
    failover,
    faults,
    feed,
    gateway,
    kernel,
    page,
    planning,
    quirks,
    readings,
    sites,
    slots,
)

if __name__ == "__main__":
    kernel.main()
    slots.main()
    events.main()
    readings.main()
    sites.main()
    planning.main()
    page.main()
    alerts.main()
    depot.main()
    gateway.main()
    quirks.main()
    feed.main()
    failover.main()
    faults.main()
    commands.main(*sys.argv[1:])
