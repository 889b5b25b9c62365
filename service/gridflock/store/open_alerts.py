"""Which alerts a receiver knows to be open, so that a pool's next owner can end them."""

from collections.abc import Mapping

from gridflock.store.base import Store

_PREFIX = "alert "  # They are few and are counts, so they are rows of `meta`.


def open_alerts(store: Store) -> dict[tuple[str, str], int]:
    """Return the count that was told, by pool and kind."""
    with store.reading() as sql:
        rows = list(sql.execute("SELECT name, value FROM meta WHERE name LIKE ?", [f"{_PREFIX}%"]))
    named = ((name.split(" ", 2), count) for name, count in rows)
    return {(pool, kind): count for (_, kind, pool), count in named}


def set_open_alerts(store: Store, counts: Mapping[tuple[str, str], int]) -> None:
    """A count of 0 closes an alert."""
    rows = sorted((f"{_PREFIX}{kind} {pool}", count) for (pool, kind), count in counts.items())
    with store.writing(200 * len(rows)) as sql:
        sql.executemany("DELETE FROM meta WHERE name = ?", [row[:1] for row in rows])
        sql.executemany("INSERT INTO meta VALUES (?, ?)", [row for row in rows if row[1]])
