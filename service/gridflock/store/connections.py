"""A node's connections to PostgreSQL, none of which waits for ever or outlives its use.

No setting of libpq or the server bounds every wait: a host that acknowledges packets and answers
nothing passes the keepalives, and a commit waits for a synchronous standby without limit. So a
watchdog cuts the socket of any statement that is overdue. The server may not notice a cut, and
would keep that session's locks, so the next statement on any connection ends the session.

A pool library is not used, as its waits and retries would hide failures that a node must notice.
"""

import math
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg

from gridflock.store.base import Rows
from gridflock.store.errors import StoreError

_MOST_IDLE = 8
_WATCH_S = 0.1
_DEFAULTS = {"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 2}
_SESSION = """
    SET search_path = gridflock;
    -- For when this node never comes back to end its sessions itself.
    SET idle_in_transaction_session_timeout = '30s';
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2;
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off';
    SELECT pid || ' ' || extract(epoch FROM backend_start) FROM pg_stat_activity
        WHERE pid = pg_backend_pid()
"""
_END_SESSIONS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE pid || ' ' || extract(epoch FROM backend_start) = ANY(?)
"""


class Connection:
    """Takes `?` for a parameter. Each statement is due within `patience_s`."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._link: psycopg.Connection[Any] = psycopg.connect(**settings, autocommit=True)
        self.session = ""  # Its process and starting time, as a process id alone is used again.
        self.patience_s, self.due_at, self.was_cut = 0.0, math.inf, False

    def _start_clock(self) -> None:
        self.due_at = time.monotonic() + self.patience_s

    def execute(self, statement: str, values: Sequence[Any] = (), /) -> Rows:
        self._start_clock()
        rows = self._link.execute(statement.replace("?", "%s"), values, binary=True)
        self.due_at = math.inf
        return rows

    def executemany(self, statement: str, values: Iterable[Sequence[Any]], /) -> None:
        def clocked() -> Iterator[Sequence[Any]]:
            for row in values:
                self._start_clock()
                yield row

        self._start_clock()
        self._link.cursor().executemany(statement.replace("?", "%s"), clocked())
        self.due_at = math.inf

    def script(self, statements: str, values: Sequence[Any] = ()) -> list[Any]:
        """Run statements as one transaction, in one round trip. Return the last one's rows."""
        self._start_clock()
        cursor = psycopg.ClientCursor(self._link).execute(statements.replace("?", "%s"), values)
        self.due_at = math.inf
        while cursor.nextset():
            pass
        return cursor.fetchall() if cursor.description else []

    def cut(self) -> None:
        """Make the thread that waits on this connection fail."""
        self.was_cut = True
        with (
            suppress(OSError, psycopg.Error),
            socket.socket(fileno=socket.dup(self._link.fileno())) as twin,
        ):
            twin.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._link.close()


class Connections:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = _DEFAULTS | settings | {"client_encoding": "UTF8"}
        self._idle: list[Connection] = []
        self._busy: set[Connection] = set()
        self._abandoned: set[str] = set()
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    @contextmanager
    def borrow(self, patience_s: float) -> Iterator[Connection]:
        connection = None
        try:
            connection = self._take()
            connection.patience_s = patience_s
            if not connection.session:
                connection.session = connection.script(_SESSION)[0][0]
            if abandoned := self._abandoned.copy():
                connection.script(_END_SESSIONS, [list(abandoned)])
                self._abandoned -= abandoned
            yield connection
        except BaseException as error:
            # Whatever broke this connection has probably broken the idle ones too.
            self._abandon(connection, and_idle=isinstance(error, psycopg.Error))
            if not isinstance(error, psycopg.Error):
                raise
            cause = " ".join(str(error).split())
            if connection and connection.was_cut:
                cause = f"no answer within {patience_s:.1f} s"
            raise StoreError(f"the database failed: {cause}") from None
        with self._lock:
            self._busy.remove(connection)
            if connection.was_cut or self._closed.is_set() or len(self._idle) >= _MOST_IDLE:
                connection.close()
            else:
                self._idle.append(connection)

    def _take(self) -> Connection:
        with self._lock:
            if self._closed.is_set():
                raise StoreError("the store is closed")
            connection = self._idle.pop() if self._idle else None
        connection = connection or Connection(self._settings)
        with self._lock:
            self._busy.add(connection)
        return connection

    def _abandon(self, failed: Connection | None, *, and_idle: bool) -> None:
        with self._lock:
            doomed = [failed] if failed else []
            if and_idle:
                doomed, self._idle = doomed + self._idle, []
            for connection in doomed:
                self._busy.discard(connection)
                self._abandoned.add(connection.session)
                connection.close()

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_S):
            with self._lock:
                for connection in self._busy:
                    if time.monotonic() > connection.due_at:
                        connection.cut()

    def close(self) -> None:
        self._closed.set()
        self._abandon(None, and_idle=True)
        with self._lock:
            for connection in self._busy:
                connection.cut()
