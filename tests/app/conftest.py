import os
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest


@pytest.fixture
def serving(tmp_path):
    """Starts `ocp app` in a folder of its own, and gives its address and process."""

    @contextmanager
    def start(folder="work", *flags):
        (tmp_path / "temp").mkdir(exist_ok=True)
        command = [sys.executable, "-m", "ocp", "app", folder, "--no-browser", *flags]
        env = os.environ | {"TMPDIR": str(tmp_path / "temp")}
        with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield re.search(r"http://\S+", server.stdout.readline())[0], server
            finally:
                server.kill()

    return start
