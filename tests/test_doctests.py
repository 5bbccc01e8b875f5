"""Runs the examples in the docstrings of the installed package, which make up the reference."""

import doctest
import importlib
import pkgutil

import pytest

import cfma

MODULES = [
    module.name
    for module in pkgutil.walk_packages(cfma.__path__, "cfma.")
    if module.name not in {"cfma.__main__", "cfma._core"}
]
PACKAGES = sorted({name.split(".")[1] for name in MODULES})


@pytest.mark.parametrize("package", PACKAGES)
def test_the_examples_in_docstrings_run(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    modules = [importlib.import_module(name) for name in MODULES if name.split(".")[1] == package]
    failed = [m.__name__ for m in modules if doctest.testmod(m, optionflags=flags).failed]
    assert failed == []
