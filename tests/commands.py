"""The `ocp` command, run in this process."""

import json

import pytest
from typer.testing import CliRunner

from ocp.cli.main import app


def command(*words, code=0):
    """Run it, and check its exit code. Bad input is raised, since only the real process turns that into a message."""
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def typed(line, code=0):
    return command(*line.split(), code=code)


def strict_json(done):
    return json.loads(done.stdout, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def summary_of(*words):
    return strict_json(command(*words, "--json"))


def shown_by(*words):
    """What it prints, as one line."""
    return " ".join(command(*words).stdout.split())
