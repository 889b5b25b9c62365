import os
from pathlib import Path

import pytest

from tests.support.pools import HttpPool
from tests.support.postgres import Postgres
from tests.support.server import Server

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def need():
    """Skip a test that lacks something, except in CI, where everything must be there."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")
        return present

    return check


@pytest.fixture(scope="session")
def real_data(need):
    folder = Path(os.environ.get("REAL_DATA", ROOT.parent / "shared" / "data"))
    need(folder.is_dir(), "the PJM and ACN data files; set REAL_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def new_pool(server):
    pools = []

    def create(**settings):
        pools.append(HttpPool(server.http, **settings))
        return pools[-1]

    yield create
    for pool in pools:
        server.http.delete(pool.path)


@pytest.fixture
def pool(new_pool):
    return new_pool()


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture
def database(postgres):
    return postgres.new_database()
