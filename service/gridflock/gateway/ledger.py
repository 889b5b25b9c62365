"""What the gateway must not forget: running transactions, and events not yet delivered."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson

from gridflock.gateway.config import ConfigError

FORMAT = 1
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE transactions (charger TEXT, id TEXT, body BLOB, PRIMARY KEY (charger, id));
    CREATE TABLE outbox (number INTEGER PRIMARY KEY AUTOINCREMENT, charger TEXT, body BLOB);
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""


@dataclass(eq=False)
class Transaction:
    """The fields are the stored format. `ev_id` is None until the charger names a token."""

    charger: str
    id: str
    started_at: float
    evse: int | None = None
    connector: int | None = None
    ev_id: str | None = None
    # Fields of an event: the charger's and car's ratings, and the driver's target and departure.
    terms: dict[str, Any] = field(default_factory=dict)
    token: str | None = None
    # The latest plug_in that was sent for it, and whether the pool's stay is known to be that one.
    plug_in_id: str | None = None
    announced_at: float = 0.0
    in_pool: bool = False


class Ledger:
    def __init__(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._sql = sqlite3.connect(path, timeout=0)
            self._sql.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            version = self._sql.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise ConfigError(f"{path} is from a newer release; upgrade Gridflock")
            self._sql.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL")
            if not version:
                self._sql.executescript(_SCHEMA)
            rows = self._sql.execute("SELECT body FROM transactions")
            self.opened_with = [Transaction(**orjson.loads(body)) for (body,) in rows]
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            raise ConfigError(
                f"cannot use {path}: {error}. Each gateway needs a --state file of its own"
            ) from None

    @contextmanager
    def together(self) -> Iterator[None]:
        """Commit the changes made inside, all or none."""
        with self._sql:
            yield

    def save(self, transaction: Transaction) -> None:
        row = transaction.charger, transaction.id, orjson.dumps(transaction)
        self._sql.execute("INSERT OR REPLACE INTO transactions VALUES (?, ?, ?)", row)

    def forget(self, transaction: Transaction) -> None:
        key = transaction.charger, transaction.id
        self._sql.execute("DELETE FROM transactions WHERE charger = ? AND id = ?", key)

    def post(self, charger: str, event: dict[str, Any]) -> None:
        self._sql.execute("INSERT INTO outbox VALUES (NULL, ?, ?)", (charger, orjson.dumps(event)))

    def waiting(self, limit: int) -> list[tuple[int, str, dict[str, Any]]]:
        rows = self._sql.execute("SELECT * FROM outbox ORDER BY number LIMIT ?", [limit])
        return [(number, charger, orjson.loads(body)) for number, charger, body in rows]

    def delivered(self, up_to: int) -> None:
        with self._sql:
            self._sql.execute("DELETE FROM outbox WHERE number <= ?", [up_to])

    def close(self) -> None:
        self._sql.close()
