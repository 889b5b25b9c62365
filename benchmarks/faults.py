"""Time how two nodes come through each fault that the tests put them to."""

import tempfile
from functools import partial
from pathlib import Path

from tests.support import outages
from tests.support.cluster import two_proxied_nodes
from tests.support.postgres import COMMIT_DONE, COMMIT_SENT, Postgres
from tests.support.reports import abandoned_reports


def scenarios(postgres):
    return {
        "Reset inside a write": outages.reset_inside_a_write,
        "Dark, and COMMIT is lost": partial(outages.dark_during_commit, markers=COMMIT_SENT),
        "Dark, and its reply is lost": partial(outages.dark_during_commit, markers=COMMIT_DONE),
        "The standby is down": partial(
            outages.standby_down, postgres=postgres, stop_the_owner=True
        ),
        "The owner loses the database": outages.owner_loses_the_database,
        "The owner is unreachable": outages.owner_is_unreachable,
        "One node is 350 ms from the database": partial(outages.one_node_is_far, watch_s=30),
        "Six month-long reports, abandoned": partial(abandoned_reports, days=30, take_over=True),
    }


def main():
    with (
        Postgres() as postgres,
        tempfile.TemporaryDirectory() as folder,
        two_proxied_nodes(Path(folder), postgres.new_database()) as nodes,
    ):
        for name, play in scenarios(postgres).items():
            with outages.new_scene(nodes) as scene:
                times = "; ".join(f"{what} {took:.2f} s" for what, took in play(scene).items())
            print(f"{name}: {times}", flush=True)


if __name__ == "__main__":
    main()
