"""Sorts the public names into the pages of the reference, which mkdocstrings fills."""

import inspect
import re
from pathlib import Path

import apgmodel as am

# Each page's title, and the modules whose public names it takes. The first match wins.
PAGES = {
    "engine": ("The engine's methods", ("engine",)),
    "interop": ("CVXPY", ("interop",)),
    "transforms": ("Transforms and your own functions", ("transforms", "atoms.custom")),
    "affine": ("Affine atoms", ("atoms.affine",)),
    "atoms": ("Other atoms", ("atoms",)),
    "expressions": ("Expressions and constraints", ("expressions",)),
    "errors": ("Errors and switches", ("_support",)),
    "problems": ("Problems and results", ("",)),
}
# The frameworks need not be installed, since mkdocstrings reads the source.
LAYERS = """# Layers for PyTorch and JAX

::: apgmodel.torch.Layer
    options: {show_root_full_path: true, members: false}

::: apgmodel.jax.Layer
    options: {show_root_full_path: true, members: false}
"""
PROMISED = set(
    re.findall(r"`(\w+)[`(]", Path(__file__).with_name("api.md").read_text(encoding="utf-8"))
)


def public_objects():
    """Each public function and class, by the name under which a user finds it."""
    found = {}
    for module in (am, am.engine, am.interop, am.transforms):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and (module is am or thing not in found.values()):
                found[f"{module.__name__}.{name}".removeprefix("apgmodel.")] = thing
    return found


def members(cls):
    """The methods and properties that are promised, less those of a public base class."""
    bases = [base for base in cls.__mro__[1:] if base in public_objects().values()]
    # The classes of a model also have members that only the compiler uses.
    is_open = not cls.__module__.startswith(("apgmodel.expressions", "apgmodel.atoms"))
    own = (name for base in cls.__mro__ if "apgmodel" in base.__module__ for name in vars(base))
    return [
        name
        for name in dict.fromkeys(own)
        if not name.startswith("_")
        and (is_open or name in PROMISED)
        and hasattr(inspect.getattr_static(cls, name), "__get__")
        and not inspect.ismemberdescriptor(inspect.getattr_static(cls, name))
        and not any(hasattr(base, name) for base in bases)
    ]


def pages():
    """The Markdown of each page, by its path in the site."""
    texts = {page: f"# {title}\n" for page, (title, _) in PAGES.items()}
    objects = public_objects()
    for name in sorted(objects, key=lambda name: (name not in ("Problem", "Variable"), name)):
        thing = objects[name]
        home = thing.__module__.removeprefix("apgmodel.")
        page = next(page for page, (_, modules) in PAGES.items() if home.startswith(modules))
        short = name.rpartition(".")[2]
        if short != thing.__name__ and objects.get(thing.__name__) is thing:
            texts[page] += f"\n## `{name}`\n\nAnother name for `{thing.__name__}`.\n"
            continue
        shown = (members(thing) if inspect.isclass(thing) else None) or False
        options = {"members": shown, "inherited_members": shown}
        if short != thing.__name__:
            options |= {"heading": short, "toc_label": short, "separate_signature": True}
        texts[page] += f"\n::: {thing.__module__}.{thing.__qualname__}\n    options: {options}\n"
    return {f"reference/{page}.md": text for page, text in (texts | {"layers": LAYERS}).items()}
