"""What happens where cyipopt is missing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from backend_cases import small

import ocp

SCRIPT = Path(__file__).parents[2] / "tools" / "build_cyipopt.py"


def test_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(ocp.InputError, match=r"pip install cyipopt.*tools/build_cyipopt\.py"):
        ocp.solve(small(), backend="cyipopt")


@pytest.mark.skipif(os.name == "nt", reason="the script does not cover Windows")
@pytest.mark.parametrize(("flags", "code"), [([], 1), (["--optional"], 0)])
def test_the_build_says_when_there_is_no_compiler(tmp_path, flags, code):
    (tmp_path / "cyipopt.py").write_text("raise ImportError")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "CC": str(tmp_path / "cc")}
    done = subprocess.run([sys.executable, SCRIPT, *flags], env=environment, capture_output=True, text=True)
    assert done.returncode == code
    assert "there is no C compiler" in done.stderr
