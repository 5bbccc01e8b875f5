"""Later code may add to what a release made public, but never drop or change any of it."""

import functools
import json
import re
from pathlib import Path

import public_surface
import pytest

import cfma

RELEASES = sorted((Path(__file__).parent / "data").glob("surface-*.json"))
# Defaults that a later release changed on purpose. The changelog says why.
CHANGED_DEFAULTS = {"cfma channel --full-scale", "cfma.radio.Impairments full_scale"}


@pytest.fixture(scope="module")
def now():
    return public_surface.surface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def calls_keep_working(old, new):
    """Whether each call that fits the old parameters fits the new ones, with the same defaults."""

    def positional(parameters):
        end = next((i for i, p in enumerate(parameters) if p[0] == "*"), len(parameters))
        return parameters[:end]

    def keeps(before, after):
        return after == before or ("=" not in before and after.startswith(f"{before}="))

    if new is None:
        return False
    first = positional(old)
    in_place = len(positional(new)) >= len(first) and all(map(keeps, first, new))
    kept = all(any(keeps(p, q) for q in new) for p in old if p != "*")
    optional = all("=" in q or q[0] == "*" or q in old for q in new)
    return in_place and kept and optional


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 c=2 * e=4", True),
        ("a b=1", False),
        ("a b=2 * c=2", False),
        ("a b * c=2", False),
        ("x b=1 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a / b=1 * c=2", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_what_counts_as_a_changed_signature(new, works):
    assert calls_keep_working(["a", "b=1", "*", "c=2"], new.split()) == works


def held(name, parameters):
    """The parameters, without the values of the defaults that were changed on purpose."""
    return parameters and [
        re.sub("=.*", "=", p) if f"{name} {p.partition('=')[0]}" in CHANGED_DEFAULTS else p
        for p in parameters
    ]


def test_every_released_name_takes_the_same_calls(released, now):
    assert [name for name in released["names"] if name not in now["names"]] == []
    changed = {
        name: (old, new)
        for name, old in released["names"].items()
        if old is not None
        and not calls_keep_working(held(name, old), new := held(name, now["names"][name]))
    }
    assert changed == {}


def test_every_released_class_keeps_its_bases(released, now):
    lost = {name: set(old) - set(now["bases"][name]) for name, old in released["bases"].items()}
    assert {name: bases for name, bases in lost.items() if bases} == {}


def flag_keeps_working(name, old, new):
    # The help may go on to give the default of a new kind of link.
    same_default = old["default"] is None or re.match(
        rf"{re.escape(old['default'].removesuffix('.0'))}(\.0)?($|[;,]? )", new["default"] or ""
    )
    no_stricter = new["required"] <= old["required"] and new["many"] >= old["many"]
    return no_stricter and (same_default or name in CHANGED_DEFAULTS)


def test_every_released_command_takes_the_same_flags(released, now):
    old, new = released["commands"], now["commands"]
    assert [name for name in old if name not in new] == []
    changed = {
        name: (flag, new[name])
        for name, flag in old.items()
        if flag is not None and not flag_keeps_working(name, flag, new[name])
    }
    assert changed == {}
    added = [name for name in new if name not in old and name.rpartition(" ")[0] in old]
    assert [name for name in added if new[name] is not None and new[name]["required"]] == []


@pytest.mark.parametrize(
    "name", ["__version__", "cli.main", "lattices", "link", "plot", "radio", "sim", "theory"]
)
def test_the_names_outside_all_are_there(name):
    assert functools.reduce(getattr, name.split("."), cfma)


def test_an_interrupted_sweep_holds_its_curve():
    curve = cfma.sim.Curve("a link", "0" * 16, 0, 10.0, ())
    assert cfma.sim.SweepInterrupted(curve).curve is curve
