"""The code in the README, the manual and the examples runs, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

import ocp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_the_code_runs_and_uses_only_the_public_api(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in python_blocks(page):
        assert not re.search(r"(from|import) ocp\.", block)
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_every_page_and_public_name_is_listed():
    readme, api = (path.read_text(encoding="utf-8") for path in (ROOT / "README.md", ROOT / "docs" / "api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in ocp.__all__ if not re.search(rf"`{name}\b", api)] == []


def printed_figures(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    return [
        [float(x) for x in re.findall(r"\d+\.?\d*(?![\d%])", line)] for line in capsys.readouterr().out.splitlines()
    ]


def test_the_own_objective_example_trades_delay_for_room(capsys):
    (delay_min, peak_vpkm), (later_min, lower_vpkm) = printed_figures("own_objective.py", capsys)
    assert later_min > delay_min
    assert lower_vpkm < peak_vpkm


def test_the_own_constraint_example_keeps_the_queue_short(capsys):
    (_, free_queue), (_, queue) = printed_figures("own_constraint.py", capsys)
    assert queue <= 202 < free_queue
