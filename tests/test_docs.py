"""Runs the manual's examples as a reader would, and follows its links."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import run_cfma
from public_surface import SUBPACKAGES

import cfma

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in found if language in ("python", "sh")]


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[:1] == ["cfma"]:
        result = run_cfma(*words[1:])
        assert result.status == 0, f"{line}\n{result.err}"
    elif words:
        own_python = re.sub(r"^python\b", shlex.quote(sys.executable), line)
        subprocess.run(own_python, shell=True, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    if page.name == "sionna.md":
        pytest.importorskip("sionna")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_line(line)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_notebook_is_the_tutorial():
    notebook = runpy.run_path(str(ROOT / "docs" / "tools" / "tutorial.py"))["notebook"]
    page = ROOT / "docs" / "tutorial.md"
    assert page.with_suffix(".ipynb").read_text("utf-8") == notebook(page.read_text("utf-8"))


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text("utf-8") for page in PAGES if page.parent.name == "reference")
    shown = set(re.findall(r"^::: cfma\.(\w+)", text, re.MULTILINE))
    # The pages of `sim` and of the lattices show these two under their other names.
    assert {*cfma.__all__, *SUBPACKAGES} - shown == {"simulate", "lattices"}


def wrong_counts(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    return [int(count) for count in re.findall(r": (\d+) of .* wrong", capsys.readouterr().out)]


def test_the_example_with_its_own_channel(capsys):
    clean, some, more = wrong_counts("own_simulation.py", capsys)
    assert clean < 10 < some < more


def test_the_ofdm_example_meets_its_predictions(capsys):
    runpy.run_path(str(ROOT / "examples" / "ofdm.py"))["main"](["--frames", "300"])
    rows = re.findall(r"(\d+) of 300 frames wrong, (\d+) predicted", capsys.readouterr().out)
    assert len(rows) == 3 and int(rows[0][0]) < int(rows[2][0]) / 2
    assert all(abs(int(wrong) - int(mean)) < 3 * int(mean) ** 0.5 for wrong, mean in rows)


def test_the_two_way_relay(capsys):
    counts = wrong_counts("two_way_relay.py", capsys)
    assert len(counts) == 3
    assert max(counts) < 10


def test_the_walkthrough_names_files_that_exist():
    text = (ROOT / "docs" / "walkthrough.md").read_text(encoding="utf-8")
    names = re.findall(r"`([\w/.]+\.(?:py|cpp|hpp))`", text)
    folders = {name: "cfma" if name.endswith(".py") else "cpp" for name in names}
    assert names and [n for n in names if not (ROOT / "src" / folders[n] / n).exists()] == []
