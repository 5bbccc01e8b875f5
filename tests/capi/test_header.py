"""Later headers may add to what a release declared, but never drop or change any of it."""

import json
import re
import subprocess

import c_api
import pytest

import cfma

RELEASES = sorted(c_api.ROOT.glob("tests/data/c-surface-*.json"))
# These lie within other structs, or in lists, and so cannot grow.
FIXED = ["cfma_input", "cfma_output"]


def test_every_released_declaration_is_kept():
    now = c_api.surface()
    assert RELEASES
    for released in (json.loads(path.read_text(encoding="utf-8")) for path in RELEASES):
        assert set(released["declarations"]) - set(now["declarations"]) == set()
        for name, fields in released["structs"].items():
            assert now["structs"][name][: None if name in FIXED else len(fields)] == fields


def test_the_library_exports_the_headers_functions_and_nothing_else():
    library = next(c_api.prefix().glob("lib*/libcfma.so"))
    listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    exported = {line.split()[-1] for line in listing.splitlines()}
    assert exported == set(re.findall(r"(\w+)\(", c_api.declarations()))


def test_no_other_header_is_installed():
    assert [path.name for path in (c_api.prefix() / "include").rglob("*")] == ["cfma.h"]


def test_the_version_is_pythons(api):
    assert cfma.__version__.startswith(api.ffi.string(api.c.cfma_version()).decode())


@pytest.mark.parametrize("name", [name for name in c_api.surface()["structs"] if name not in FIXED])
def test_no_padding_ends_a_struct_that_can_grow(api, name):
    """A later field would lie in it, and an older program need not have cleared it."""
    last = api.ffi.typeof(name).fields[-1][1]
    assert last.offset + api.ffi.sizeof(last.type) == api.ffi.sizeof(name)
