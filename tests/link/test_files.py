import json
import os
from pathlib import Path

import complex_links
import numpy as np
import pytest
from links import KINDS, assert_same, send, small_link

import cfma
from cfma.link.files import digest

DATA = Path(__file__).parents[1] / "data"
VERSION_3 = ["v3-wideband", "v3-wideband-list", "v3-shortened"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_link_is_the_same_link(tmp_path, kind):
    link = small_link(kind)
    link.save(tmp_path / "link.json")
    loaded = cfma.Link.load(tmp_path / "link.json")
    assert loaded == link
    assert loaded.at(snr_db=5) == link.at(snr_db=5)
    traffic = send(link, 10, noise=1.5)
    assert_same(send(loaded, 10).x, traffic.x)
    assert_same(loaded.receiver().decode(traffic.y).bits, link.receiver().decode(traffic.y).bits)


@pytest.mark.parametrize("name", ["link-v1", "link-v1-one-sum", "link-v1-relay"])
def test_version_1_still_sends_and_decodes_the_same(backend, name):
    link = cfma.Link.load(DATA / f"{name}.json")
    stored = np.load(DATA / f"{name}.npz")
    for k in range(link.users):
        x = link.transmitter(k).encode(stored[f"bits{k}"], 3, stored.get(f"interference{k}"))
        np.testing.assert_array_equal(x, stored[f"x{k}"])
    assert_same(np.hstack(link.receiver().decode(stored["y"], 3).bits), stored["decoded"])


@pytest.mark.parametrize("kind", ["overloaded", "cancellation", "fixed"])
def test_a_saved_complex_link_is_the_same_link(tmp_path, kind):
    link = complex_links.complex_link(kind)
    link.save(tmp_path / "link.json")
    loaded = cfma.Link.load(tmp_path / "link.json")
    assert (loaded, loaded.channel_model, loaded.fer) == (link, link.channel_model, link.fer)
    assert loaded.at(snr_db=5).fingerprint == link.fingerprint
    assert_same(complex_links.send(loaded, 10).y, complex_links.send(link, 10).y)


@pytest.mark.parametrize("name", ["v2-fading", "v2-fixed", "v2-sampled", *VERSION_3])
def test_complex_links_still_send_and_decode_the_same(backend, name):
    link, stored = cfma.Link.load(DATA / f"link-{name}.json"), np.load(DATA / f"link-{name}.npz")
    assert link.to_json() == (DATA / f"link-{name}.json").read_text()
    for k in range(link.users):
        assert_same(link.transmitter(k).encode(stored[f"bits{k}"], 3), stored["x"][:, k])
    out = link.receiver().decode(
        stored["y"], 3, h=stored["h"], noise_var=stored.get("noise_var", 1)
    )
    assert_same(np.hstack(out.bits), stored["decoded"])
    np.testing.assert_array_equal(out.passed, stored.get("passed"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(tmp_path, encoding):
    document = json.loads(small_link().to_json().replace("1.0,", "1,"))
    text = json.dumps(document, sort_keys=True, indent=4).replace("\n", "\r\n")
    (tmp_path / "link.json").write_bytes(text.encode(encoding))
    assert cfma.Link.load(tmp_path / "link.json") == small_link()


def paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*path, key))


def changed(link, path, value):
    document = parent = json.loads(link.to_json())
    for key in path[:-1]:
        parent = parent[key]
    if value is ...:
        del parent[path[-1]]
    elif parent[path[-1]] == value:
        return None
    else:
        parent[path[-1]] = value
    return json.dumps(document)


@pytest.mark.parametrize(
    "kind", ["two users", "one sum", "v2-fading", "v2-fixed", "v2-sampled", *VERSION_3[:2]]
)
@pytest.mark.parametrize("value", [..., None, -1, 3, 10**30, 0.5, float("nan"), "f" * 128, [], {}])
def test_any_damaged_field_is_refused(kind, value):
    link = small_link(kind) if kind in KINDS else cfma.Link.load(DATA / f"link-{kind}.json")
    for path in list(paths(json.loads(link.to_json())))[1:]:
        if text := changed(link, path, value):
            with pytest.raises(ValueError, match=r"link file|link format"):
                cfma.Link.from_json(text)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("version",), 4, "version 4.*newer"),
        (("seed",), ..., "seed is missing"),
        (("seed",), 5, "checksum"),
        (("code", "users", 1, "fine"), "012", r"code.users\[1\].fine"),
        (("code", "users", 0, "shaping"), "0" * 128, "not nested"),
        (("receivers", 0, "coefficients"), [[1, 1], [1, 1]], "singular"),
        (("receivers", 0, "taps", 1), [1], "taps"),
    ],
)
def test_the_error_names_the_damage(path, value, words):
    with pytest.raises(ValueError, match=words):
        cfma.Link.from_json(changed(small_link(), path, value))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b'{"format": "cfma-link", "ver', "not valid JSON"),
        (b"\xff\xd8\xff\xe0", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[1, 2]", "not a link file"),
        (b" " * 9_000_000, "MiB"),
    ],
    ids=range(6),
)
def test_other_files(tmp_path, content, words):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"other.json.*{words}"):
        cfma.Link.load(tmp_path / "other.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "link.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        small_link().save(tmp_path / "link.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_fault_of_ours_is_not_blamed_on_an_intact_file(monkeypatch):
    text = small_link().to_json()
    monkeypatch.setattr("cfma.link.files.PolarCode.from_dict", lambda: None)
    with pytest.raises(TypeError, match="positional argument"):
        cfma.Link.from_json(text)


@pytest.mark.parametrize("name", VERSION_3)
def test_these_links_need_version_3(name):
    document = json.loads((DATA / f"link-{name}.json").read_text()) | {"version": 2}
    del document["checksum"]
    with pytest.raises(ValueError, match="version is 2"):
        cfma.Link.from_json(json.dumps(document | {"checksum": digest(document)}))


def test_only_a_single_sum_may_wrap():
    document = json.loads(changed(small_link(), ("receivers", 0, "wrap_gain"), 2))
    del document["checksum"]
    with pytest.raises(ValueError, match=r"receivers\[0\].wrap_gain is 2; only .* one sum"):
        cfma.Link.from_json(json.dumps(document | {"checksum": digest(document)}))
