"""`gridflock serve`."""

from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(envvar="GRIDFLOCK_HOST")] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="GRIDFLOCK_PORT", min=0, max=65535)] = 8000,
) -> None:
    """Run the service.

    Example: gridflock serve --port 8000
    """
    import uvicorn

    from gridflock.api.app import create_app
    from gridflock.runtime.service import Service

    uvicorn.run(create_app(Service()), host=host, port=port, access_log=False)
