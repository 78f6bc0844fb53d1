"""Build cyipopt against the IPOPT inside CasADi, and install it into the Python that runs this script.

cyipopt has no official wheel. With --optional, a machine that cannot build it gets a note and exit code 0.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

CONSTRAINTS = Path(__file__).resolve().parents[1] / "constraints.txt"


def is_working() -> bool:
    return subprocess.run([sys.executable, "-c", "import cyipopt"], capture_output=True, check=False).returncode == 0


def casadi_folder() -> Path | None:
    spec = importlib.util.find_spec("casadi")
    return Path(spec.origin).parent if spec and spec.origin else None


def obstacle(casadi: Path | None) -> str | None:
    """Why cyipopt cannot be built here, if it cannot."""
    if os.name == "nt":
        return "this script does not cover Windows; conda-forge has a cyipopt package"
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if not shutil.which(compiler):
        return f"there is no C compiler ({compiler})"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "Python's C headers are missing (python3-dev on Debian)"
    if casadi is None or not (casadi / "include" / "coin-or" / "IpStdCInterface.h").exists():
        return "no CasADi with IPOPT's headers is installed"
    return None


def build(casadi: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        # cyipopt asks pkg-config for its flags and splits them at spaces. A stand-in needs no pkg-config, cannot find
        # another IPOPT, and lets the paths travel quoted.
        stand_in = Path(folder, "pkg-config")
        stand_in.write_text("#!/bin/sh\necho -I. -lipopt\n")
        stand_in.chmod(0o755)
        environment = dict(os.environ, PATH=os.pathsep.join([folder, os.environ.get("PATH", os.defpath)]))
        for name, flags in (
            ("CPPFLAGS", [f"-I{casadi / 'include' / 'coin-or'}"]),
            ("LDFLAGS", [f"-L{casadi}", f"-Wl,-rpath,{casadi}"]),
        ):
            environment[name] = f"{shlex.join(flags)} {environment.get(name, '')}"
        # A cached wheel would point at the CasADi of whichever environment built it.
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-cache-dir", "--no-binary", "cyipopt"]
        command += ["--force-reinstall", "--no-deps", "--disable-pip-version-check", "cyipopt>=1.5"]
        command += ["--constraint", str(CONSTRAINTS)] if CONSTRAINTS.exists() else []
        return subprocess.run(command, env=environment, check=False).returncode == 0 and is_working()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optional", action="store_true", help="exit with 0 even if cyipopt cannot be built")
    optional = parser.parse_args().optional
    if is_working():
        return 0
    casadi = casadi_folder()
    reason = obstacle(casadi)
    if casadi and not reason:
        print("Building cyipopt against CasADi's IPOPT, which takes about a minute.", flush=True)
        if build(casadi):
            return 0
        reason = "the build failed, or its result does not import"
    carry_on = " Carrying on without the cyipopt back end." if optional else ""
    print(f"cyipopt was not installed: {reason}.{carry_on}", file=sys.stderr)
    return 0 if optional else 1


if __name__ == "__main__":
    sys.exit(main())
