"""What only a real process shows: imports, exit codes, streams and signals."""

import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

OCP = (sys.executable, "-m", "ocp")
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def run(*command, **env):
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env, check=False)


def imported(*arguments):
    done = run(sys.executable, "-X", "importtime", "-m", "ocp", *arguments)
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_loads_nothing_heavy():
    modules = imported("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "numba", "casadi", "pyomo", "scipy", "matplotlib", "pydantic"}


def test_nothing_is_loaded_for_plots_without_out():
    modules = imported("simulate", "three-cohorts")
    assert "numba" in modules
    assert not modules & {"matplotlib", "jinja2", "casadi", "pyomo"}


def test_version():
    assert run(*OCP, "--version").stdout == f"bathtub-ocp {version('bathtub-ocp')}\n"


def test_bad_input_is_one_line_and_exit_2(tmp_path):
    (tmp_path / "case.toml").write_text("[netwrok]\n")
    done = run(*OCP, "solve", str(tmp_path / "case.toml"), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert "case.toml" in message
    assert "'network'" in message


@pytest.mark.validation
def test_ipopt_logs_to_standard_error_beside_the_json():
    done = run(*OCP, "solve", "three-cohorts", "--policy", "threshold", "--json", "--verbose")
    assert json.loads(done.stdout)["policy"] == "threshold"
    assert "Number of Iterations" in done.stderr


def test_an_ascii_terminal_gets_escapes():
    done = run(*OCP, "simulate", "three-cohorts", "--set", "name=Dragør", PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Drag\\xf8r")


@on_posix
@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_broken_pipe_is_quiet(flags):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*OCP, "init", *flags], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert done.stderr == b""


@on_posix
@pytest.mark.parametrize(
    "work",
    [
        "time.sleep(600)",
        # As compiled code does, this does not answer the signal.
        "signal.signal(signal.SIGINT, lambda *_: None); print(flush=True); time.sleep(600)",
        "concurrent.futures.ThreadPoolExecutor().submit(time.sleep, 600).result()",
    ],
)
def test_ctrl_c_gives_130(work):
    ready = "" if "print" in work else "print(flush=True); "
    script = (
        "import concurrent.futures, signal, time\nfrom ocp.cli.main import app, main\n"
        f"@app.command()\ndef wait(): {ready}{work}\nmain()"
    )
    command = [sys.executable, "-c", script, "wait"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=120) == 130
            assert process.stderr.read().strip() == "Interrupted."
        finally:
            process.kill()
