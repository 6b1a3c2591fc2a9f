import ast
import importlib
import runpy
import sys
from pathlib import Path

from cases import ROOT
from hrsp_gym.support import jit
from hrsp_gym.support.jit import reachable_sources


def origin(module, name):
    """The file that defines a module's global, through any number of imports."""
    for node in ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body:
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            if (alias.asname or alias.name) == name:
                source = importlib.import_module(
                    "." * node.level + (node.module or ""), module.__package__
                )
                inner = sys.modules.get(f"{source.__name__}.{alias.name}")
                if source.__name__.startswith("hrsp_gym") and (
                    inner is None or inner is not vars(module)[name]
                ):
                    return origin(source, alias.name)
                return Path(getattr(inner, "__file__", module.__file__))
    return Path(module.__file__)


def test_a_kernels_cache_depends_on_all_that_it_reads():
    checked = 0
    for folder in ("hrsp_gym", "baselines", "agents"):
        for path in (ROOT / folder).rglob("*.py"):
            if "jit import" not in path.read_text(encoding="utf-8") or path.name == "jit.py":
                continue
            parts = path.relative_to(ROOT).with_suffix("").parts
            module = importlib.import_module(".".join(("hrsp_gym", *parts[folder == "hrsp_gym" :])))
            for kernel in vars(module).values():
                if hasattr(kernel, "py_func") and kernel.__module__ == module.__name__:
                    read = set(kernel.py_func.__code__.co_names) & set(vars(module))
                    assert {origin(module, name) for name in read} <= set(
                        reachable_sources(path.parent)
                    )
                    checked += 1
    assert checked > 80


KERNEL = """
from hrsp_gym.support.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


def test_a_damaged_or_unwritable_cache_costs_one_compilation(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda _: str(tmp_path / "cache"))
    (tmp_path / "mine.py").write_text(KERNEL)

    def compilations():
        double = runpy.run_path(str(tmp_path / "mine.py"))["double"]
        assert double(21) == 42
        return sum(double.stats.cache_misses.values())

    assert (compilations(), compilations()) == (1, 0)
    files = sorted((tmp_path / "cache").rglob("*.nb?"))
    for file in files:
        whole = file.read_bytes()
        for damaged in (b"", whole[:100], whole[:-200] + bytes(40) + whole[-160:]):
            file.write_bytes(damaged)
            assert (compilations(), compilations()) == (1, 0)
    for file in files:
        file.unlink()
        file.mkdir()
    assert len(files) == 2 and (compilations(), compilations()) == (1, 1)
