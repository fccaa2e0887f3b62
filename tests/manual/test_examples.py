"""The README's and the manual's examples run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import gpusim
from gpusim.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "gpusim", f"mark this block with <!-- not run -->: {line}"
            with pytest.raises(SystemExit) as exit:
                main(words[1:])
            assert not exit.value.code, line


def blocks_of(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] != "not run"]


@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=name_of)
@pytest.mark.more
def test_a_page_s_examples_run_in_order(page, tmp_path, monkeypatch):
    """A `toml` block under `<!-- save as NAME -->` becomes that file."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    variables = {}
    for remark, language, text in blocks_of(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), variables)
        elif language == "sh":
            run_commands(text)
        elif language == "toml":
            path = Path(remark.removeprefix("save as ") or "scan.toml")
            path.write_text(text)
            gpusim.Scan.from_file(path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_s_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_manual_s_front_page_leads_to_every_other_page():
    front = ROOT / "docs/README.md"
    others = [page.name for page in PAGES[1:] if page != front]
    assert [name for name in others if f"({name})" not in front.read_text()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("*.toml")), ids=lambda p: p.name)
def test_an_example_scan_is_valid(path):
    assert gpusim.Scan.from_file(path) != gpusim.Scan()
