"""The package works once installed, away from its source."""

import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check")


def run(*command, cwd):
    # Git's own variables could point at the real repository.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "GIT_"))}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_source(source):
    shutil.copytree(ROOT / "ocp", source / "ocp", ignore=shutil.ignore_patterns("__pycache__"))
    for path in [ROOT / "pyproject.toml", ROOT / "README.md", ROOT / ".gitignore", *ROOT.glob("LICEN*")]:
        shutil.copy(path, source)


def as_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", "dist", ".", cwd=source)
    (wheel,) = (source / "dist").glob("*.whl")
    return wheel


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    run("git", *author, "commit", "--no-verify", "-m", "Source", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.validation
@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_solve_runs_from_another_folder(packaged, tmp_path):
    source, home, elsewhere = tmp_path / "source", tmp_path / "venv", tmp_path / "elsewhere"
    copy_source(source)
    elsewhere.mkdir()
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": str(home), "platbase": str(home)})
    python, command = Path(paths["scripts"], "python"), Path(paths["scripts"], "ocp")
    # This lends the dependencies, but not an editable install: that needs a .pth file of its own to be run.
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", packaged(source), cwd=elsewhere)
    source.rename(tmp_path / "moved")

    installed = Path(run(python, "-c", "import ocp; print(ocp.__file__)", cwd=elsewhere).strip()).parent
    assert installed.resolve().is_relative_to(home.resolve())
    wanted = [path.relative_to(tmp_path / "moved/ocp") for path in (tmp_path / "moved/ocp").rglob("*")]
    assert Path("py.typed") in wanted
    assert [path for path in wanted if not (installed / path).exists() and "__pycache__" not in path.parts] == []

    summary = json.loads(run(command, "solve", "amager", "--json", "--out", "result", cwd=elsewhere))
    assert summary["status"] == "optimal"
    assert summary["lower_bound"] <= summary["objective"] <= 7.60
    assert "<h1>Amager</h1>" in (elsewhere / "result/report.html").read_text(encoding="utf-8")
