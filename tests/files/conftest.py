import json

import pytest
from typer.testing import CliRunner

from gridflock.cli.main import app


@pytest.fixture
def write(tmp_path):
    def save(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def command():
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def inspect(command, write):
    """Return the JSON of `gridflock inspect` for a path, or for a file's content."""

    def run(kind, file, *flags):
        path = write(file) if isinstance(file, str | bytes) else file
        done = command("inspect", kind, path, "--json", *flags)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def refusal(command, write):
    """Return the one line with which `gridflock inspect` refuses a file."""

    def run(kind, file, *flags):
        path = write(file) if isinstance(file, str | bytes) else file
        done = command("inspect", kind, path, *flags)
        assert (done.exit_code, done.stderr.count("\n")) == (1, 1), done.output
        return done.stderr

    return run
