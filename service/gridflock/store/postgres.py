"""A store in a PostgreSQL database, which several nodes share."""

import secrets
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from gridflock.store.base import Rows, Sql, Store
from gridflock.store.errors import StoreError, UnusableStoreError

_SETUP_LOCK = 0x67726964  # Any number that other users of the database are unlikely to lock.
_MOST_IDLE = 8
_OWNERSHIP = (
    "CREATE TABLE nodes (node TEXT PRIMARY KEY, url TEXT NOT NULL, seen_at TIMESTAMPTZ NOT NULL)",
    "CREATE TABLE owners (pool TEXT PRIMARY KEY REFERENCES pools ON DELETE CASCADE, "
    "node TEXT NOT NULL REFERENCES nodes ON DELETE CASCADE)",
    # Floats don't compress, and trying would cost more than writing them.
    "ALTER TABLE records ALTER body SET STORAGE EXTERNAL",
)
_DEFAULTS = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 10}


class _Marked:
    """A connection that takes `?` for a parameter."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self._connection = connection

    def execute(self, statement: str, values: Sequence[Any] = (), /) -> Rows:
        return self._connection.execute(statement.replace("?", "%s"), values, binary=True)

    def executemany(self, statement: str, values: Iterable[Sequence[Any]], /) -> None:
        self._connection.cursor().executemany(statement.replace("?", "%s"), values)


class PostgresStore(Store):
    """Its tables are in the schema `gridflock`. Every connection carries the name `node`.

    It keeps its own few connections, as a pool library's waits and retries would hide the very
    failures that a node must notice at once.
    """

    def __init__(self, url: str) -> None:
        self.node = f"gridflock-{secrets.token_hex(8)}"
        try:
            self._settings: dict[str, Any] = _DEFAULTS | conninfo_to_dict(url)
        except psycopg.Error:
            # Not psycopg's own text, which can show the password.
            raise UnusableStoreError(
                "--database must look like postgresql://user@host/name"
            ) from None
        self._idle: list[psycopg.Connection[Any]] = []
        self._lock = threading.Lock()
        with self.writing() as sql:
            sql.execute("SELECT pg_advisory_xact_lock(?)", [_SETUP_LOCK])
            if sql.execute("SELECT to_regclass('gridflock.meta')").fetchone()[0] is None:
                sql.execute("CREATE SCHEMA IF NOT EXISTS gridflock")
                self._create_tables(sql, "BYTEA")
                for statement in _OWNERSHIP:
                    sql.execute(statement)
            self._check_format(sql)

    def _connect(self) -> psycopg.Connection[Any]:
        with self._lock:
            if self._idle:
                return self._idle.pop()
        settings: dict[str, Any] = self._settings | {"application_name": self.node}
        connection = psycopg.connect(**settings, autocommit=True)
        connection.execute(
            "SET search_path = gridflock; SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        return connection

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Sql]:
        connection = None
        try:
            connection = self._connect()
            connection.execute(begin)
            yield _Marked(connection)
            connection.execute("COMMIT")
        except BaseException as error:
            if connection:
                connection.close()
            if not isinstance(error, psycopg.Error):
                raise
            # Whatever broke this connection has probably broken the idle ones too.
            self.close()
            raise StoreError(f"the database failed: {' '.join(str(error).split())}") from None
        with self._lock:
            self._idle.append(connection)
            if len(self._idle) > _MOST_IDLE:
                self._idle.pop(0).close()

    def reading(self) -> AbstractContextManager[Sql]:
        return self._transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def writing(self, size: int = 0) -> AbstractContextManager[Sql]:
        return self._transaction("BEGIN ISOLATION LEVEL READ COMMITTED")

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()
