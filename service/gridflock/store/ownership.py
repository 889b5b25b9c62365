"""Which node owns which pool, decided by PostgreSQL's row locks and its clock alone.

A node stays in `nodes` by renewing its row. Once that is LEASE_S old, any other may delete it,
which frees its pools. Claiming a pool raises its epoch, and every write names the epoch that it
expects, so whatever a former owner still believes, it can commit nothing.
"""

from dataclasses import dataclass

from gridflock.store.postgres import PostgresStore

LEASE_S = 2.0
_LAPSED = f"seen_at < clock_timestamp() - interval '{LEASE_S} seconds'"


@dataclass(frozen=True, slots=True)
class Owner:
    node: str
    url: str
    epoch: int


@dataclass(frozen=True, slots=True)
class View:
    owners: dict[str, Owner | None]
    nodes: int
    has_lapsed: bool


def renew(store: PostgresStore, url: str | None) -> View:
    """Renew this node's lease, unless it is leaving and so has no `url`, and look around."""
    with store.writing() as sql:
        if url:
            # A heartbeat that a crash loses does no harm, so it need not wait behind large commits.
            sql.execute("SET LOCAL synchronous_commit = off")
            sql.execute(
                "INSERT INTO nodes VALUES (?, ?, clock_timestamp()) "
                "ON CONFLICT (node) DO UPDATE SET seen_at = clock_timestamp()",
                [store.node, url],
            )
        rows = sql.execute(
            "SELECT pool, node, url, epoch FROM pools "
            "LEFT JOIN owners USING (pool) LEFT JOIN nodes USING (node)"
        )
        owners = {pool: Owner(*owner) if owner[0] else None for pool, *owner in rows}
        nodes, lapsed = sql.execute(f"SELECT count(*), bool_or({_LAPSED}) FROM nodes").fetchone()
    return View(owners, nodes, bool(lapsed))


def evict_lapsed(store: PostgresStore) -> None:
    with store.writing() as sql:
        sql.execute("SET LOCAL lock_timeout = '500ms'")
        query = f"SELECT node FROM nodes WHERE node <> ? AND {_LAPSED}"
        lapsed = [node for (node,) in sql.execute(query, [store.node])]
        # A node that stalled inside a transaction would otherwise hold its locks for good.
        sql.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE application_name = ANY(?)",
            [lapsed],
        )
        sql.execute(f"DELETE FROM nodes WHERE node = ANY(?) AND {_LAPSED}", [lapsed])


def claim(store: PostgresStore, pools: list[str]) -> None:
    """Take those of the pools that still have no owner."""
    with store.writing() as sql:
        sql.execute("SET LOCAL lock_timeout = '500ms'")
        sql.execute(
            "WITH taken AS (INSERT INTO owners SELECT pool, ? FROM pools WHERE pool = ANY(?) "
            "ORDER BY pool ON CONFLICT DO NOTHING RETURNING pool) "
            "UPDATE pools SET epoch = epoch + 1 WHERE pool IN (SELECT pool FROM taken)",
            [store.node, pools],
        )


def release(store: PostgresStore, pool: str) -> None:
    with store.writing() as sql:
        sql.execute("DELETE FROM owners WHERE pool = ? AND node = ?", [pool, store.node])


def resign(store: PostgresStore) -> None:
    with store.writing() as sql:
        sql.execute("DELETE FROM nodes WHERE node = ?", [store.node])
