"""A case file cannot overwrite a file, or load a library that came with it."""

import shutil
from pathlib import Path

import pytest

import ocp
from ocp.errors import InputError
from ocp.solvers.nlp.backends.options import typed

pytestmark = pytest.mark.usefixtures("no_relaxation")


@pytest.fixture
def with_option(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "cases" / "one-exit", tmp_path / "case")
    text = (folder / "case.toml").read_text()
    for place in (tmp_path, folder):
        (place / "libhsl.so").write_text("not a library")
    (tmp_path / "notes.txt").write_text("mine")
    monkeypatch.chdir(tmp_path)

    def load(name, value, overrides=None):
        (folder / "case.toml").write_text(f"{text}\n[solver.ipopt]\n'{name}' = '{value}'\n")
        return ocp.load_case(folder, overrides)

    return load


@pytest.mark.quick_cases(backend=["casadi"])
@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize("name", ["output_file", "Output_File", "resto.output_file"])
def test_a_file_is_not_overwritten(with_option, name, backend):
    with pytest.raises(InputError, match=r"cannot overwrite 'notes\.txt'"):
        ocp.solve(with_option(name, "notes.txt"), backend=backend)
    assert Path("notes.txt").read_text() == "mine"


def test_nor_after_the_case_has_been_saved_or_swept(with_option, tmp_path):
    case = with_option("output_file", "notes.txt")
    ocp.save_case(case, tmp_path / "copy")
    with pytest.raises(InputError, match="cannot overwrite"):
        ocp.solve(ocp.load_case(tmp_path / "copy"))
    assert "cannot overwrite" in ocp.sweep("network.lane_km", [50], case, workers=1).points[0].message
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.validation
def test_a_log_may_be_written_again(with_option):
    Path("ipopt.log").write_text("\nThis is Ipopt version 3.14, in an earlier run")
    assert ocp.solve(with_option("output_file", "ipopt.log")).status == "optimal"
    assert "earlier run" not in Path("ipopt.log").read_text()


@pytest.mark.parametrize("name", ["hsllib", "pardisolib", "HSLLIB"])
@pytest.mark.parametrize("value", ["libhsl.so", "./libhsl.so", "case/libhsl.so", "{}/libhsl.so", "/usr/..{}/libhsl.so"])
def test_a_library_that_came_with_the_case_is_not_loaded(with_option, tmp_path, name, value):
    with pytest.raises(InputError, match="only an installed library"):
        typed(with_option(name, value.format(tmp_path)).solver.ipopt)


def test_installed_libraries_and_the_users_own_choices_pass(with_option):
    for value in ("libcoinhsl.so", "/usr/local/lib/libcoinhsl.so"):
        assert typed(with_option("hsllib", value).solver.ipopt) == {"hsllib": value}
    own = with_option("hsllib", "./libhsl.so", {"solver.ipopt.hsllib": "./libhsl.so"})
    assert typed(own.solver.ipopt) == {"hsllib": "./libhsl.so"}
