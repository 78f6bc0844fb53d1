"""Files past a limit are refused before they take memory."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

from ocp.errors import InputError
from ocp.files.io.archives import read_arrays
from ocp.files.io.text import read_json, read_toml
from ocp.models import limits

HEADER = "zone,vehicles,distance_km\n"
# Each file is read with 150 MB to spare.
CAPPED = """
import resource, sys
from pathlib import Path
import openpyxl
from ocp.errors import InputError
from ocp.files.tables.demand_file import load_demand
from ocp.files.tables.scenario_file import load_scenarios
from ocp.files.io.text import read_json, read_toml

cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + 150_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
readers = {"demand": load_demand, "json": read_json, "toml": read_toml, "scenarios": lambda p: load_scenarios(p, "A")}
for path in Path(sys.argv[1]).iterdir():
    try:
        readers[path.name.split("-")[0]](path)
    except InputError as error:
        print(error)
"""


def bomb(path, chunks):
    plain = io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in source.namelist():
            head, mark, tail = source.read(name).partition(b"<sheetData>")
            with archive.open(name, "w") as member:
                member.writelines([head, mark, *(chunks if mark else ()), tail])


@pytest.mark.validation
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_limits_under_a_memory_cap(tmp_path):
    for name in ("demand-huge.csv", "json-huge", "toml-huge"):
        with (tmp_path / name).open("wb") as stream:
            stream.truncate(limits.MAX_FILE_BYTES + 1)
    (tmp_path / "demand-rows.csv").write_text(HEADER + "A,1,1\n" * (limits.MAX_ROWS + 1))
    (tmp_path / "demand-blank.csv").write_text(HEADER + "\n" * 20_000_000)
    (tmp_path / "demand-wide.csv").write_text(HEADER + "," * 20_000_000)
    (tmp_path / "scenarios-times.csv").write_text(
        "scenario,time_min,factor\n" + "".join(f"{i},{i},1\n" for i in range(8000))
    )
    bomb(tmp_path / "demand-bomb.xlsx", [b" " * 1_000_000] * 201)
    bomb(tmp_path / "demand-cells.xlsx", [b"<row>", b"<c/>" * 5_000_000, b"</row>"])
    run = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    messages = [line.removeprefix(str(tmp_path)) for line in run.stdout.splitlines()]
    assert len(messages) == len(list(tmp_path.iterdir()))
    assert all("limit" in message for message in messages), messages


def test_arrays_are_never_unpickled_or_sized_by_their_own_claim(tmp_path):
    path = tmp_path / "arrays.npz"
    np.savez(path, factors=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="claims object"):
        read_arrays(path)
    with zipfile.ZipFile(path, "w") as archive, archive.open("factors.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(InputError, match="claims float64"):
        read_arrays(path)


@pytest.mark.parametrize(("reader", "start"), [(read_json, ""), (read_toml, "a = ")])
@pytest.mark.parametrize("text", ["[" * 100_000, "9" * 10_000], ids=["deep", "long"])
def test_deep_nesting_and_long_numbers(tmp_path, reader, start, text):
    (tmp_path / "odd").write_text(start + text)
    with pytest.raises(InputError, match="odd"):
        reader(tmp_path / "odd")
