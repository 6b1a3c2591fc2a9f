"""Someone who has only `help()` can make each public call."""

import doctest
import importlib
import inspect
import pydoc
import re

import pytest

import hrsp_gym.agents
from interface import NAMES, callables

# These follow another library's interface, and its documentation.
INHERITED = re.compile(
    r"\.(step|reset|reward|render|close|\w+_attr|env_\w+|step_\w+|compute_\w+|forward\w*)$"
    r"|^Daily|^SharedBaselineBuffer|^Referral$|Column$|^Sampler$"
    r"|\.use_view$|^AgencyPolicy\.|^StudyEnvs\.(call|action_masks)$|^(LevelReplay|LearningProgress)\."
)
PUBLIC = {name: value for name, value in callables() if not INHERITED.search(name)}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_explained(name):
    text, signature = inspect.getdoc(PUBLIC[name]) or "", inspect.signature(PUBLIC[name])
    unexplained = [
        argument
        for argument in signature.parameters
        if argument not in ("self", "misspelt")
        and not re.search(rf"^    \**{argument}: \S", text, re.M)
    ]
    assert text and not unexplained
    if inspect.isfunction(PUBLIC[name]) and "." not in name and signature.return_annotation:
        assert "Returns:" in text


@pytest.mark.parametrize(
    "name", [n for n, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]
)
def test_examples_run(name):
    value = PUBLIC[name]
    scope = dict(vars(importlib.import_module(value.__module__)))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), scope, name, None, None)
    assert doctest.DocTestRunner().run(example)[:2] == (0, len(example.examples))


def test_help_lists_the_agents_names():
    text = pydoc.plain(pydoc.render_doc(hrsp_gym.agents))
    assert all(
        re.search(rf"^    (class )?{name}\b", text, re.M) for name in NAMES["hrsp_gym.agents"]
    )
