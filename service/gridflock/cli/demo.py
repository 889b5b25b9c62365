"""`gridflock demo`."""

import asyncio
import signal
import tempfile
from pathlib import Path
from typing import Annotated

import typer


def demo(port: Annotated[int, typer.Option(min=0, max=65535)] = 8000) -> None:
    """Run a server and a simulated grid, and report on the run.

    Example: gridflock demo
    """
    from gridflock.api.access import Access
    from gridflock.api.server import Listening, run_server
    from gridflock.cli.replay import play_remotely
    from gridflock.runtime.service import Service
    from gridflock.sim.synthetic import synthetic_scenario
    from gridflock.store.sqlite import SqliteStore

    async def simulate(url: str) -> None:
        await asyncio.to_thread(play_remotely, synthetic_scenario(), url)
        signal.raise_signal(signal.SIGTERM)

    with tempfile.TemporaryDirectory() as folder:
        service = Service(SqliteStore(Path(folder)), 86_400)
        run_server(service, Access({}), Listening("127.0.0.1", port), simulate)
