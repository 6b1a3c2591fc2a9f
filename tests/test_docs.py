"""Every Python snippet in the docs runs, page by page, and every link leads somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from cases import FIXTURES, ROOT, TOWN
from hrsp_gym.scripts.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


LIBRARIES = ROOT / "docs" / "libraries.md"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(code):
        monkeypatch.chdir(shutil.copytree(TOWN, tmp_path / "town"))
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
        (tmp_path / "page.py").write_text(code, encoding="utf-8")
        runpy.run_path(str(tmp_path / "page.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "page", [p for p in PAGES if snippets(p) and p != LIBRARIES], ids=lambda p: p.name
)
def test_snippets_run(page, run):
    printed = run("\n".join(snippets(page)))
    assert printed
    if page.name == "README.md":
        # Its first claim is that the stock agent passes the ALP, so the interval lies above 0.
        assert float(re.search(r"^\S+ +\S+ ± \S+ +\S+ \((\S+) to", printed, re.M)[1]) > 0, printed


@pytest.mark.parametrize(
    "library",
    [
        "gymnasium.wrappers",
        "torchrl",
        "tianshou",
        "rl_zoo3",
        "d3rlpy",
        "mo_gymnasium",
        "pettingzoo",
    ],
)
def test_recipe(library, run):
    """`make test-libraries` installs the libraries."""
    pytest.importorskip(library)
    (recipe,) = (code for code in snippets(LIBRARIES) if re.search(rf"\b{library}", code))
    assert re.search(r"(tiny|team): 3 start states.*^alp +\d+", run(recipe), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_notebook_trains_scores_and_plots(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["examples", str(tmp_path / "mine")])
    notebook = nbformat.read(tmp_path / "mine" / "first-agent.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    *_, table, _, plot = (cell.get("outputs") for cell in notebook.cells)
    printed = "".join(part.get("text", "") for part in table)
    savings = dict(re.findall(r"^(\w+) +\S+ ± \S+ +(\S+)", printed, re.M))
    assert float(savings["mine"]) > float(savings["myopic"]) and "image/png" in plot[0]["data"]
    assert (tmp_path / "mine" / "town" / "log.csv").read_bytes() == (TOWN / "log.csv").read_bytes()


def test_the_table_of_what_supports_what_is_current():
    table = runpy.run_path(str(ROOT / "docs" / "supported.py"))["table"]()
    assert "`alp-pooled`" in table and table in (ROOT / "docs" / "architecture.md").read_text(
        "utf-8"
    )


def test_the_suites_tables_are_current():
    for page, table in runpy.run_path(str(ROOT / "docs" / "boards.py"))["TABLES"].items():
        assert "`model-free`" in table and table in page.read_text("utf-8")


# Each command is run as it is written, with these flags after it.
SMALL = {
    "evaluate": "--episodes 2 --days 5 --workers 1",
    "bound": "--episodes 2 --days 5 --iterations 5 --penalty workload --workers 1",
    "train": "--steps 64 --settings small.toml",
    "suite": "--track paper --workers 1",
    "verify": "--sample 1 --workers 1",
    "curriculum": "--steps 64 --seeds 2 --arms mixed --sizes 1,2,4 --no-transfer --instances 1 "
    "--checkpoints 1 --episodes 2 --days 5 --workers 1",
    "render": "--days 2 --skip 1",
    "reproduce": "--row k2-07 --episodes 2 --days 5 --workers 1",
}


def commands(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("hrsp ")]


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.name)
def test_shell_commands_run(page, short_suite, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(TOWN, tmp_path / "town"))
    Path("small.toml").write_text(
        'algorithm = "model-free"\nenvs = 2\ncheckpoints = 1\nselection_episodes = 2'
    )
    Path("my_module.py").write_text(
        "def make(instance):\n    return lambda seen: 0 * seen['referrals'][:, 0].astype(int)"
    )
    if page.name == "suite.md":
        shutil.copytree(FIXTURES / "v1" / "run", "runs/mine")
    for words in commands(page):
        if "--scheduler" in words:
            at = words.index("--scheduler")
            del words[at : at + 2]
        if "--ours" in words:
            # Ours is of the whole suite.
            words.remove("--ours")
        with pytest.raises(SystemExit) as ended:
            main([*words, *SMALL.get(words[0], "").split()])
        assert ended.value.code == 0, (words, capsys.readouterr().err)
