"""The C API takes and refuses the same files as Python."""

import json

import c_api
import numpy as np
import pytest
from c_api import RefusedError

import cfma
from cfma.link.files import VERSION, digest

TEXT = (c_api.ROOT / "tests/data/link-v1.json").read_text(encoding="utf-8")


def sealed(note, **options):
    """A link file with a further field, which its checksum covers."""
    document = json.loads(TEXT) | {"note": note}
    del document["checksum"]
    return json.dumps(document | {"checksum": digest(document)}, **options)


def assert_both_take(api, contents):
    assert api.c.cfma_link_n(api.link(contents)) == cfma.Link.from_json(contents).n


def test_numbers_have_pythons_checksum(api):
    rng = np.random.default_rng(0)
    any_bits = rng.integers(0, 2**64, 20_000, np.uint64).view(np.float64)
    usual = rng.standard_normal(20_000) * 10.0 ** rng.integers(-8, 24, 20_000)
    tens = [10.0**e for e in range(-323, 309)]
    edges = [0.0, -0.0, 5e-324, 2**52 - 0.5, 2**63, 2**64, -(2**63) - 1, 10**30 + 1, 1.797e308]
    numbers = [*any_bits[np.isfinite(any_bits)], *usual, *usual.round(3), *np.nextafter(tens, 0)]
    assert_both_take(api, sealed([*map(float, numbers), *tens, *edges]).encode())


def test_any_spelling_of_a_number_and_the_last_of_a_repeated_key(api):
    text = sealed([0, 100, 0.25, 0]).replace("[0, 100, 0.25, 0]", "[-0, 1E+2, 25.0e-2, 1e-999]")
    assert_both_take(api, text.replace("{", '{"note": 5, "seed": "x", ', 1).encode())


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("escaped", [False, True])
def test_text_has_pythons_checksum_in_any_encoding(api, mark, encoding, escaped):
    letters = [*map(chr, range(300)), "\u07ff", "\u0800", "\uffff", "\U00010000", "\U0010ffff"]
    note = {letter: [letter, {}, [], None, True, False] for letter in reversed(letters)}
    text = sealed(note | {"checksum": 1}, ensure_ascii=escaped, indent="\t")
    assert_both_take(api, (mark + text.replace("\n", "\r\n")).encode(encoding))


def test_the_hash_at_every_length_of_its_last_block(api):
    for length in range(64):
        assert_both_take(api, sealed("x" * length).encode())


def changed(**fields):
    return json.dumps(json.loads(TEXT) | fields).encode()


@pytest.mark.parametrize(
    ("contents", "status", "words"),
    [
        (b"", "BAD", "it is empty"),
        (b" \n", "BAD", "it is empty"),
        (b'{"link_file": {}}', "BAD", "printed with --json"),
        (changed(version=1.0), "BAD", "version is 1.0; it must be an integer"),
        (TEXT.encode()[:200], "BAD", "not valid JSON"),
        (TEXT.encode() + b"\0", "BAD", "not valid JSON"),
        (TEXT.encode() + b"{}", "BAD", "not valid JSON"),
        (TEXT.encode("utf-16")[:-1], "BAD", "not valid JSON"),
        (b"\xff\xd8\xff\xe0", "BAD", "not valid JSON"),
        (b"[" * 100_000, "BAD", "not valid JSON"),
        (b"[1, 2]", "BAD", 'lacks "format"'),
        (b" " * 9_000_000, "BAD", "over 8 MiB"),
        (changed(version=VERSION + 1), "NEWER", f"version {VERSION + 1}.*up to {VERSION}.*upgrade"),
        (changed(seed=5), "BAD", "checksum does not match"),
        (changed(checksum=None), "BAD", "checksum is None"),
        (changed(scales=[1]), "BAD", "scales is .* list of 2"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_in_pythons_words(api, tmp_path, contents, status, words):
    path = tmp_path / "other.json"
    path.write_bytes(contents)
    with pytest.raises(ValueError, match=f"other.json.*{words}"):
        cfma.Link.load(path)
    with pytest.raises(RefusedError, match=f"{status}_LINK: .*other.json.*{words}"):
        api.link(path)
    with pytest.raises(RefusedError, match=f"{status}_LINK: .*{words}"):
        api.link(contents)


def test_only_sampled_gains_may_make_a_file_long(api, tmp_path):
    link, contents = c_api.link_named("tests/data/link-v2-sampled.json")
    path = tmp_path / "long.json"
    path.write_bytes(contents + b" " * 9_000_000)
    assert api.c.cfma_link_n(api.link(path)) == link.n
    with path.open("ab") as file:
        file.truncate(2**40)
    with pytest.raises(RefusedError, match="over 192 MiB"):
        api.link(path)


def test_a_flood_of_values_is_refused(api):
    with pytest.raises(RefusedError, match="over 1048576 values"):
        api.link(b"[" + b"0," * 2**20 + b"0]")


@pytest.mark.parametrize(("name", "words"), [("none", "No such file"), (".", "Is a directory")])
def test_a_file_that_cannot_be_read(api, tmp_path, name, words):
    with pytest.raises(RefusedError, match=f"CANNOT_READ: cannot read {tmp_path}.*{words}"):
        api.link(tmp_path / name)
