"""Every public name has a docstring from which the reference can be built, and its examples run."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import apgmodel as am

REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "reference.py"))
OBJECTS = REFERENCE["public_objects"]()
MEMBERS = {
    f"{name}.{member}": getattr(cls, member)
    for name, cls in OBJECTS.items()
    if inspect.isclass(cls)
    for member in REFERENCE["members"](cls)
}
EVERYTHING = OBJECTS | MEMBERS
# The members of expressions are mostly atoms and predicates, for which one line is enough.
FUNCTIONS = {
    name: thing
    for name, thing in EVERYTHING.items()
    if inspect.isfunction(thing) and (name in OBJECTS or ".expressions" not in thing.__module__)
}


def documented_arguments(function):
    section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.getdoc(function) or "", re.MULTILINE)
    return set(re.findall(r"^    \**(\w+):", section[1], re.MULTILINE)) if section else set()


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in EVERYTHING.items() if not inspect.getdoc(thing)] == []


def test_every_argument_is_documented():
    wrong = [
        name
        for name, function in FUNCTIONS.items()
        if set(inspect.signature(function).parameters) - {"self"} != documented_arguments(function)
    ]
    assert wrong == []


def test_every_result_is_documented():
    missing = [
        name
        for name, function in FUNCTIONS.items()
        if inspect.signature(function).return_annotation not in ("None", None)
        and (name in OBJECTS or documented_arguments(function))
        and not re.search(r"^(Returns|Yields):", inspect.getdoc(function) or "", re.MULTILINE)
    ]
    assert missing == []


def test_every_public_name_is_on_a_page():
    text = "".join(REFERENCE["pages"]().values())
    for name, thing in OBJECTS.items():
        assert f".{thing.__qualname__}\n" in text or f"## `{name}`" in text


@pytest.mark.parametrize("name", [n for n, o in EVERYTHING.items() if ">>>" in (o.__doc__ or "")])
def test_a_docstrings_example_runs(name):
    text, names = inspect.getdoc(EVERYTHING[name]), {"am": am, "np": np}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed
