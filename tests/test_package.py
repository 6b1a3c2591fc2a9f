"""The wheel, the layers, and the extras."""

import ast
import shutil
import subprocess
import sys
import zipfile

import pytest

from cases import ROOT

FOLDERS = {
    "hrsp_gym": "hrsp_gym",
    **{name: f"hrsp_gym/{name}" for name in ("baselines", "agents", "scripts", "examples")},
}


def sources(folder):
    return [
        path
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    ]


def test_a_wheel_built_from_the_sdist_holds_everything(tmp_path):
    for name in FOLDERS:
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-x"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{target}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, target in FOLDERS.items()
        for path in sources(folder)
    }


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        ("hrsp_gym", {"baselines", "agents", "scripts", "cvxpy", "ecos", "torch"}),
        ("baselines", {"agents", "scripts", "torch"}),
        ("agents", {"scripts"}),
    ],
)
def test_layers(folder, banned):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert not banned & {name.split(".")[0] for name in names}, path


def test_without_extras_baselines_work_and_the_rest_says_what_to_install(tmp_path):
    code = """
import sys
extras = ["torch", "stable_baselines3", "sb3_contrib", "safetensors", "minari", "distributed"]
sys.modules.update(dict.fromkeys(extras))
from hrsp_gym.scripts.main import main
for line in ("evaluate --days 5 --workers 1", "evaluate --policies team", "train", "curriculum",
             "dataset a-v0", "bound --days 5 --scheduler x"):
    try:
        main(line.split())
    except SystemExit as ended:
        print("status", ended.code)
from hrsp_gym import MissingExtraError, baselines
try:
    baselines.evaluate("generalist-v2")
except MissingExtraError as error:
    print(error, file=sys.stderr)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert [line[-1] for line in done.stdout.splitlines() if line.startswith("status")] == list(
        "022222"
    )
    assert [
        done.stderr.count(f'pip install ".[{extra}]"') for extra in ("rl", "minari", "dask")
    ] == [4, 1, 1]
