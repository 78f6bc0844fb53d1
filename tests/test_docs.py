"""The manual stays short and true: its code runs, its links lead somewhere, and its site needs no network."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import ocp
from ocp.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page: page.read_text(encoding="utf-8") for page in [*PAGES, ROOT / "CHANGELOG.md"]}
FLAGS = {
    name: {word for own in command.params for word in own.opts + own.secondary_opts if word.startswith("--")}
    for name, command in typer.main.get_command(app).commands.items()
}


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", TEXTS[page], re.MULTILINE | re.DOTALL)


@pytest.mark.validation
@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_the_code_runs_and_uses_only_the_public_api(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in python_blocks(page):
        assert not re.search(r"(from|import) ocp\.", block)
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("page", TEXTS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', TEXTS[page]):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in TEXTS[PAGES[0]]] == []


def test_the_manual_stays_within_its_length():
    assert sum(len(text.split()) for text in TEXTS.values()) <= 40_000


def test_the_commands_that_are_shown_exist_and_have_those_flags():
    text = "\n".join(TEXTS.values()).replace("\\\n", " ")
    shown = re.findall(r"(?:^|`)ocp ([a-z]+)([^`\n]*)", text, re.MULTILINE)
    assert {name for name, _ in shown} <= set(FLAGS)
    wrong = [(name, flag) for name, rest in shown for flag in re.findall(r"--[a-z-]+", rest) if flag not in FLAGS[name]]
    assert shown
    assert wrong == []
    assert set(re.findall(r"`(--[a-z-]+)", text)) - {"--ablate"} <= set().union(*FLAGS.values())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The text of each page and style sheet of the built site, by name."""
    pytest.importorskip("mkdocs", reason="the site needs the docs extra")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT, check=True)
    return {path.name: path.read_text(encoding="utf-8") for path in [*folder.glob("*.html"), *folder.rglob("*.css")]}


@pytest.mark.validation
def test_the_site_is_complete_and_fetches_nothing(site):
    assert [name for name in ocp.__all__ if f'id="ocp.{name}"' not in site["api.html"]] == []
    for name, flags in FLAGS.items():
        section = site["commands.html"].split(f'id="ocp-{name}"')[1].split("</table>")[0]
        assert set(re.findall(r"(?:<td>| or )<code>(--[a-z-]+)", section)) == flags
    assert "<code>order_grid_min</code>" in site["case-file.html"]
    assert "<mfrac>" in site["model.html"]
    left_over = r'class="arithmatex"|<!-- reference:|\$\$'
    fetched = r"""(?:\bsrc=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//"""
    assert [name for name, text in site.items() if re.search(f"{left_over}|{fetched}", text)] == []


def test_an_equation_that_cannot_be_typeset_stops_the_build():
    errors = pytest.importorskip("mkdocs.exceptions", reason="the site needs the docs extra")
    typeset = runpy.run_path(str(ROOT / "tools" / "site_equations.py"))["on_page_content"]
    with pytest.raises(errors.PluginError, match="rhoo"):
        typeset(r'<span class="arithmatex">\(\rhoo\)</span>')


def printed_figures(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    return [
        [float(x) for x in re.findall(r"\d+\.?\d*(?![\d%])", line)] for line in capsys.readouterr().out.splitlines()
    ]


@pytest.mark.validation
def test_the_own_objective_example_trades_delay_for_room(capsys):
    (delay_min, peak_vpkm), (later_min, lower_vpkm) = printed_figures("own_objective.py", capsys)
    assert later_min > delay_min
    assert lower_vpkm < peak_vpkm


@pytest.mark.validation
def test_the_own_constraint_example_keeps_the_queue_short(capsys):
    (_, free_queue), (_, queue) = printed_figures("own_constraint.py", capsys)
    assert queue <= 202 < free_queue
