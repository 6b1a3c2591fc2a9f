"""Every Python snippet in the docs runs, page by page, and every link leads somewhere."""

import re
import runpy
import shutil

import pytest

from cases import FIXTURES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


LIBRARIES = ROOT / "docs" / "libraries.md"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(code):
        monkeypatch.chdir(shutil.copytree(FIXTURES / "town", tmp_path / "town"))
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
        (tmp_path / "page.py").write_text(code, encoding="utf-8")
        runpy.run_path(str(tmp_path / "page.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "page", [p for p in PAGES if snippets(p) and p != LIBRARIES], ids=lambda p: p.name
)
def test_snippets_run(page, run):
    assert run("\n".join(snippets(page)))


@pytest.mark.parametrize(
    "library", ["gymnasium.wrappers", "torchrl", "tianshou", "rl_zoo3", "d3rlpy"]
)
def test_recipe(library, run):
    """`make test-libraries` installs the libraries."""
    pytest.importorskip(library)
    (recipe,) = (code for code in snippets(LIBRARIES) if library in code)
    assert re.search(r"tiny: 3 start states.*^alp +\d+", run(recipe), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
