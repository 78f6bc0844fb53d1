import pytest
from backend_cases import small

import ocp


@pytest.fixture
def no_executable(monkeypatch, tmp_path):
    """As after a plain pip install: no ipopt on the path."""
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture(scope="session")
def small_solved():
    return ocp.solve(small())


@pytest.fixture
def open_small(small_solved):
    """Open the small case as a model of some kind. Each would first solve it for the same start."""

    def opened(kind):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("ocp.solvers.open_problem.solve", lambda *_, **__: small_solved)
            return kind(small())

    return opened
