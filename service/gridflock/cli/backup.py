"""`gridflock backup` and `gridflock restore`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from gridflock.cli.options import DEFAULT_DATA, Data
from gridflock.cli.terminal import failing_on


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
