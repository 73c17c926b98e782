"""The README and the pages under docs/ against the code."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import apgmodel as am

matplotlib.use("Agg")

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    """Each is padded to its place in the page, so that a traceback gives the page's line."""
    text = read(page)
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in found]


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.DOTALL | re.MULTILINE)


def links(page):
    return re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


# What a page says that its code prints.
PRINTS = {
    "README.md": "optimal [ 3 50]",
    "dask.md": "must be nonnegative",
    # Which steps are cheapest is the engine's to tune.
    "teaching.md": blocks(DOCS / "teaching.md", "text")[0].lstrip().partition("Algorithm:")[0],
}


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in read(p)], ids=lambda p: p.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code, names = blocks(page, "python"), {"__name__": "__main__"}
    assert len(code) == read(page).count("```python"), "an indented block would not be run"
    try:
        for block in code:
            exec(compile(block, str(page), "exec"), names)
    finally:
        pyplot.close("all")
    if page.name in PRINTS:
        assert PRINTS[page.name] in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_navigation_and_the_front_page_list_every_page():
    names = {page.name for page in DOCS.glob("*.md")}
    assert names <= set(re.findall(r"[\w-]+\.md", read(ROOT / "mkdocs.yml")))
    assert names - {"index.md"} <= {link.partition("#")[0] for link in links(DOCS / "index.md")}


def test_the_table_of_atoms_is_current():
    page = runpy.run_path(str(DOCS / "make_atoms_table.py"))["page"]()
    assert read(DOCS / "atoms.md") == page, "run: python docs/make_atoms_table.py"


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"`(\w+)[`(]", read(DOCS / "api.md") + read(DOCS / "atoms.md")))
    assert {*am.__all__, *am.engine.__all__, *am.interop.__all__} <= listed
