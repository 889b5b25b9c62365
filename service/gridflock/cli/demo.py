"""`gridflock demo`."""

import threading
import time
from typing import Annotated

import typer


def demo(port: Annotated[int, typer.Option(min=1, max=65535)] = 8000) -> None:
    """Run a server and a simulated grid, and report on the run.

    Example: gridflock demo
    """
    import uvicorn

    from gridflock.api.app import create_app
    from gridflock.cli.replay import play_remotely
    from gridflock.runtime.service import Service
    from gridflock.sim.synthetic import synthetic_scenario

    server = uvicorn.Server(uvicorn.Config(create_app(Service()), port=port, log_level="warning"))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    while thread.is_alive() and not server.started:
        time.sleep(0.05)
    if server.started:
        play_remotely(synthetic_scenario(hours=4), f"http://127.0.0.1:{port}")
