"""Compiled code is cached where it can be, and nothing compiles after start-up."""

import pytest
from numba.core.dispatcher import Dispatcher

from gridflock.core import compiled, kernel


def test_a_compiled_function_refuses_new_types_rather_than_compile_for_them():
    assert isinstance(kernel.allocate, Dispatcher)
    with pytest.raises(TypeError, match="No matching definition"):
        kernel.allocate(*[(1.0,)] * 4, 1.0, 0.0, (1.0,))


def test_the_cache_falls_back_to_the_users_folder_and_then_to_none(tmp_path, monkeypatch):
    # Nobody can create a folder under a file, not even root.
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: tmp_path / "user")
    assert compiled._cache_folder().startswith(str(tmp_path / "user"))
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: tmp_path / "file")
    assert compiled._cache_folder() is None
