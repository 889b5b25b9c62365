"""`gridflock backup`, `restore` and `migrate`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from gridflock.cli.options import DEFAULT_DATA, Data, Database
from gridflock.cli.terminal import fail, failing_on, require_extra


def backup(
    file: Annotated[Path, typer.Argument(help="A file that does not exist yet.")],
    data: Data = DEFAULT_DATA,
) -> None:
    """Copy the store to one file and check the copy. The service may be running.

    Example: gridflock backup monday.db --data ./data
    """
    from gridflock.store.backup import back_up
    from gridflock.store.errors import StoreError

    with failing_on(StoreError):
        pools = back_up(data, file)
    typer.echo(f"Wrote {file}, with pools: {', '.join(pools)}")


def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A backup.")],
    data: Data = DEFAULT_DATA,
) -> None:
    """Check a backup and restore it into an empty store.

    Example: gridflock restore monday.db --data ./restored
    """
    from gridflock.store import backup
    from gridflock.store.errors import StoreError
    from gridflock.store.sqlite import SqliteStore

    with failing_on(StoreError), closing(SqliteStore(data)) as target:
        pools = backup.restore(file, target)
    typer.echo(f"Restored pools: {', '.join(pools)}")


def migrate(database: Database = None, data: Data = DEFAULT_DATA) -> None:
    """Copy a stopped service's SQLite store into a database that no node has used yet.

    Example: gridflock migrate --data ./data --database postgresql://gridflock@db/gridflock
    """
    if not database:
        fail("give the --database to move into")
    require_extra("postgres", "psycopg")
    from gridflock.store.backup import copy_store, require_store
    from gridflock.store.errors import StoreError
    from gridflock.store.postgres import PostgresStore
    from gridflock.store.sqlite import SqliteStore

    with failing_on(StoreError):
        require_store(data)
        with closing(SqliteStore(data)) as source, closing(PostgresStore(database)) as target:
            pools = copy_store(source, target)
    typer.echo(f"Copied pools: {', '.join(pools)}. The store in {data} is still there.")
