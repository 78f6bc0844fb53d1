import pytest


@pytest.fixture
def no_executable(monkeypatch, tmp_path):
    """As after a plain pip install: no ipopt on the path."""
    monkeypatch.setenv("PATH", str(tmp_path))
