"""Each public atom, leaf, constraint and transform documents its arguments and its result."""

import inspect
import re

import pytest

import apgmodel as am

PACKAGES = ("apgmodel.atoms", "apgmodel.expressions", "apgmodel.transforms")
# Users get instances of these, and never call them.
BASES = (am.Expression, am.Constraint, am.Cone, am.Objective)
PUBLIC = {
    f"{item.__module__}.{item.__name__}": item
    for module in (am, am.atoms, am.transforms)
    for name in module.__all__
    if callable(item := getattr(module, name)) and item.__module__.startswith(PACKAGES)
}


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if item not in BASES])
def test_the_arguments_are_those_of_the_signature(name):
    text = inspect.getdoc(PUBLIC[name])
    section = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    documented = re.findall(r"^    \**(\w+):", section, re.MULTILINE)
    assert documented == list(inspect.signature(PUBLIC[name]).parameters)
    assert inspect.isclass(PUBLIC[name]) or "\nReturns:\n" in text
