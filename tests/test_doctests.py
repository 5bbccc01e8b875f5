"""Runs the examples in the docstrings of the installed package, which make up the reference."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest
from public_surface import members, public_objects

import cfma

MODULES = [
    module.name
    for module in pkgutil.walk_packages(cfma.__path__, "cfma.")
    if module.name not in {"cfma.__main__", "cfma._core"}
]
PACKAGES = sorted({name.split(".")[1] for name in MODULES})


@pytest.mark.slow
@pytest.mark.parametrize("package", PACKAGES)
def test_the_examples_in_docstrings_run(package, tmp_path, monkeypatch):
    if package == "sionna":
        pytest.importorskip("sionna")
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    modules = [importlib.import_module(name) for name in MODULES if name.split(".")[1] == package]
    failed = [m.__name__ for m in modules if doctest.testmod(m, optionflags=flags).failed]
    assert failed == []


def without_example(path, thing):
    """Its name if it is a function with no doctest, or those of such methods if it is a class."""
    doc = inspect.getdoc(thing) or ""
    if not inspect.isclass(thing):
        return [path] if callable(thing) and ">>>" not in doc else []
    methods = [name for name, is_called in members(thing).items() if is_called is not None]
    return [
        f"{path}.{name}"
        for name in methods
        if name[0] != "_"
        and not re.search(rf"^\s*(>>>|\.\.\.) .*\.{name}\(", doc, re.MULTILINE)
        and ">>>" not in (inspect.getdoc(getattr(thing, name)) or "")
    ]


def test_every_public_function_has_a_doctest():
    assert [name for each in public_objects() for name in without_example(*each)] == []
