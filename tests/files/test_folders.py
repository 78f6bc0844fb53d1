"""Publishing a result loses nothing, and never shows a mix of two."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ocp.errors import InputError
from ocp.files.io.writing import check_output, output_folder, write_text

OLD = {"plan.csv": "old", "summary.json": "old", "data/table.csv": "old"}
NEW = {"summary.json": "new", "report.html": "new", "data/table.csv": "new"}
MINE = {"notes.txt": "mine", "data/mine.csv": "mine"}


def publish(out, files, inputs=()):
    with output_folder(out, inputs) as staging:
        for name, text in files.items():
            write_text(staging / name, text)


def add(folder, files):
    for name, text in files.items():
        write_text(folder / name, text)


def shown(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in files.items() if not name.startswith(".ocp")}


@pytest.fixture(params=["exchange", "no exchange"])
def out(request, tmp_path, monkeypatch):
    if request.param == "no exchange":
        monkeypatch.setattr("ocp.files.io.swap._exchange", lambda *_: False)
    publish(tmp_path / "out", OLD)
    add(tmp_path / "out", MINE)
    return tmp_path / "out"


def test_the_earlier_result_goes_and_the_users_files_stay(out):
    publish(out, NEW)
    assert shown(out) == NEW | MINE
    assert list(out.parent.iterdir()) == [out]


def test_a_file_that_is_in_the_way_is_kept(out):
    add(out, {"report.html": "mine", "summary.json": "edited", "summary.kept-1.json": "x", "plan.csv": "edited"})
    publish(out, NEW)
    kept = {"report.kept-1.html": "mine", "summary.kept-1.json": "x", "summary.kept-2.json": "edited"}
    assert shown(out) == NEW | MINE | kept | {"plan.csv": "edited"}


def test_a_result_with_other_names_stays(out):
    for text in ("first", "second"):
        publish(out, {"claims.json": text})
    assert shown(out) == OLD | MINE | {"claims.json": "second"}


def test_inputs_are_neither_overwritten_nor_cleared(out):
    (out.parent / "link").symlink_to(out / "summary.json")
    for source in (out / "summary.json", out.parent / "link"):
        with pytest.raises(InputError, match=r"summary\.json: is an input"):
            check_output(out, [source], NEW)
        with pytest.raises(InputError, match="is an input"):
            publish(out, NEW, [source])
    assert shown(out) == OLD | MINE
    publish(out, NEW, [out / "plan.csv"])
    assert shown(out) == NEW | MINE | {"plan.csv": "old"}


def test_an_interruption_changes_nothing(out):
    with pytest.raises(KeyboardInterrupt), output_folder(out) as staging:
        add(staging, NEW)
        raise KeyboardInterrupt
    assert shown(out) == OLD | MINE
    assert list(out.parent.iterdir()) == [out]


def test_the_working_folder_stays_the_same_folder(out, monkeypatch):
    out.chmod(0o750)
    monkeypatch.chdir(out)
    before = out.stat()
    publish(".", NEW)
    assert shown(Path()) == NEW | MINE
    assert (out.stat().st_ino, out.stat().st_mode) == (before.st_ino, before.st_mode)


def test_links_stay_links_and_are_not_written_through(out):
    link, other = out.parent / "link", out.parent / "other"
    link.symlink_to(out)
    other.write_text("mine")
    (out / "report.html").symlink_to(other)
    publish(link, NEW)
    assert link.is_symlink()
    assert (other.read_text(), (out / "report.html").read_text()) == ("mine", "new")


def test_runs_at_the_same_time_leave_one_whole_result(out):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: publish(out, dict.fromkeys(NEW, str(i))), range(8)))
    assert shown(out) in [dict.fromkeys(NEW, str(i)) | MINE for i in range(8)]


def test_places_that_cannot_take_a_result(out, monkeypatch):
    for place in (out / "notes.txt", out / "notes.txt" / "below"):
        with pytest.raises(InputError, match=r"notes\.txt is a file"):
            check_output(place)
    with pytest.raises(InputError, match="in the way"):
        publish(out, {"data": "new"})

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match="out: cannot be written: Permission denied"):
        check_output(out)
    assert shown(out) == OLD | MINE


# Each child dies, with no clean-up, just before its nth change to the disk.
KILLED = """
import itertools, json, os, signal, sys
from pathlib import Path
import ocp.files.io.swap
from ocp.files.io.writing import output_folder

root, exchange, (old, new, mine) = Path(sys.argv[1]), sys.argv[2] == "True", json.loads(sys.argv[3])
if not exchange:
    ocp.files.io.swap._exchange = lambda *_: False

def fill(folder, files):
    (folder / "data").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)

for step in itertools.count():
    out = root / str(step) / "out"
    with output_folder(out) as staging:
        fill(staging, old)
    fill(out, mine)
    if not os.fork():
        seen = itertools.count()
        changes = ("os.rename", "os.remove", "os.mkdir", "os.link", "os.rmdir", "ctypes.dlsym")
        def die(event, _):
            if event in changes and next(seen) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(die)
        with output_folder(out) as staging:
            fill(staging, new)
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


@pytest.mark.quick_cases(exchange=[False])
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and the exchange of folders")
@pytest.mark.parametrize("exchange", [True, False])
def test_a_kill_at_every_step(tmp_path, exchange):
    from ocp.files.io.folders import finish_pending

    subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(exchange), json.dumps([OLD, NEW, MINE])], check=True)
    outs = list(tmp_path.glob("*/out"))
    assert len(outs) > 20
    assert all(whole | MINE in map(shown, outs) for whole in (OLD, NEW))
    for out in outs:
        if not exchange:
            assert not {"old", "new"} <= set(shown(out).values())
            finish_pending(out)
        assert shown(out) in (OLD | MINE, NEW | MINE)
        publish(out, NEW)
        assert shown(out) == NEW | MINE


@pytest.mark.parametrize("held", ["plan.csv", "summary.json", "table.csv"])
@pytest.mark.parametrize("passes", [0, 1])
def test_a_file_that_cannot_be_replaced_leaves_the_old_result_whole(out, monkeypatch, held, passes):
    monkeypatch.setattr("ocp.files.io.swap._exchange", lambda *_: False)
    replace, tries = os.replace, []

    def held_open(source, target):
        # With one pass, the file is opened just after it was found to be free.
        if Path(source).name == held and not any(part.startswith(".ocp") for part in Path(source).parts):
            tries.append(source)
            if len(tries) > passes:
                raise PermissionError(13, "in use by another process", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    with pytest.raises(InputError, match=f"If {held} is open in another program"):
        publish(out, NEW)
    assert shown(out) == OLD | MINE
    monkeypatch.setattr(os, "replace", replace)
    publish(out, NEW)
    assert shown(out) == NEW | MINE
