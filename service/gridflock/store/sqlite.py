"""A store in one folder, for one process."""

import sqlite3
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from gridflock.store.base import FORMAT, PATIENCE_S, Sql, Store
from gridflock.store.errors import StoreError, UnusableStoreError, damaged

DATABASE = "gridflock.db"
_LOCK = "gridflock.lock"
_WITNESS = "gridflock.commits"
_COMMIT_BYTES = 40_000  # The pages that even the smallest commit changes.
_CHECKPOINT_BYTES = 4 * 2**20  # Small, as a commit that comes during a checkpoint waits for it.
_TURN_S = 5.0
_PRAGMAS = f"""
    PRAGMA page_size=8192; PRAGMA cache_size=-16384; PRAGMA secure_delete=OFF;
    PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA fullfsync=ON;
    PRAGMA wal_autocheckpoint=32768; PRAGMA journal_size_limit={64 * 2**20};
"""


@contextmanager
def translated(folder: Path) -> Iterator[None]:
    """Turn the errors of SQLite and the file system into the store's."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise damaged(f"{folder}: {error}") from None
        raise StoreError(f"the store in {folder} failed: {error}") from None
    except OSError as error:
        raise StoreError(f"cannot use {folder}: {error.strerror}") from None


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, isolation_level=None, check_same_thread=False)


class SqliteStore(Store):
    """SQLite drops the damaged tail of its log without a word. So the number of commits is also
    noted beside the database, after each one, and a database that has fewer is refused."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._write_lock, self._syncing = folder, threading.Lock(), True
        self._background, self._logged_bytes = ThreadPoolExecutor(1, "checkpoint"), 0
        self._checkpoint: Future[None] = self._background.submit(lambda: None)
        with translated(folder), ExitStack() as stack:
            stack.callback(self._background.shutdown, wait=False)
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._lock_folder(stack.enter_context(closing(_connect(folder / _LOCK))))
            (folder / _WITNESS).touch()
            self._witness = stack.enter_context((folder / _WITNESS).open("r+b", buffering=0))
            self._writer = stack.enter_context(closing(_connect(folder / DATABASE)))
            self._open()
            self._resources = stack.pop_all()

    def _lock_folder(self, lock: sqlite3.Connection) -> None:
        # SQLite's own lock works on every platform, and dies with the process.
        try:
            lock.executescript("PRAGMA busy_timeout=0; PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise UnusableStoreError(
                f"another Gridflock process is using {self._folder}; "
                "stop it, or give another --data"
            ) from None

    def _open(self) -> None:
        sql, noted = self._writer, self._witness.read(20)
        tables = {name for (name,) in sql.execute("SELECT name FROM sqlite_master")}
        if tables and "meta" not in tables:
            raise damaged(f"{self._folder / DATABASE} is not a Gridflock store")
        if tables:
            self._check_format(sql)
            if (verdict := sql.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise damaged(f"{self._folder / DATABASE}: {' '.join(verdict.split())}")
        self._commits = self._meta(sql, "commits") if tables else 0
        if noted.isdigit() and int(noted) > self._commits:
            raise damaged(
                f"{self._folder / DATABASE} has lost its last {int(noted) - self._commits:,} "
                f"commits (to accept that, delete {_WITNESS})"
            )
        sql.executescript(_PRAGMAS)
        if not tables or self._meta(sql, "format") < FORMAT:
            with self.writing():
                if not tables:
                    self._create_tables(sql, "BLOB")
                self._upgrade(sql)

    @contextmanager
    def _alone(self, patience_s: float) -> Iterator[sqlite3.Connection]:
        if not self._write_lock.acquire(timeout=patience_s):
            raise StoreError(f"the disk of {self._folder} gave no answer within {patience_s:g} s")
        try:
            with translated(self._folder):
                yield self._writer
        finally:
            self._write_lock.release()

    @contextmanager
    def reading(self, patience_s: float = PATIENCE_S) -> Iterator[Sql]:
        with translated(self._folder), closing(_connect(self._folder / DATABASE)) as sql:
            sql.execute("BEGIN")
            yield sql

    @contextmanager
    def writing(
        self, size: int = 0, *, durable: bool = True, patience_s: float = PATIENCE_S
    ) -> Iterator[Sql]:
        # All pools share the one writer, so the turn before this one may be a large pool's.
        with self._alone(patience_s + _TURN_S) as sql:
            commits = self._commits + durable  # One that may be lost must not be missed.
            if durable != self._syncing:
                sql.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
                self._syncing = durable
            try:
                sql.execute("BEGIN IMMEDIATE")
                yield sql
                sql.execute("UPDATE meta SET value = ? WHERE name = 'commits'", [commits])
                sql.execute("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):
                    sql.execute("ROLLBACK")
                raise
            self._commits = commits
            with suppress(OSError):
                self._witness.seek(0)
                self._witness.write(b"%020d" % commits)
            self._logged_bytes += size + _COMMIT_BYTES
            if self._logged_bytes > _CHECKPOINT_BYTES and self._checkpoint.done():
                self._checkpoint = self._background.submit(self._empty_log)

    def _empty_log(self) -> None:
        """Copy the log into the database just after a commit, so that its reply need not wait.

        Never beside a write, and never on a second connection: in SQLite 3.7.0 to 3.51.2 that is a
        race which corrupts the database (the "WAL-reset bug" of https://sqlite.org/wal.html).
        """
        with suppress(StoreError), self._alone(PATIENCE_S) as sql:
            self._logged_bytes = 0
            sql.execute("PRAGMA wal_checkpoint").fetchall()

    def close(self) -> None:
        # If the disk is stuck, the files stay open, which is no worse than a crash.
        with suppress(StoreError), self._alone(PATIENCE_S):
            self._resources.close()
