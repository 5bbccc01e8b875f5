"""examples/c gives Python's bits. CFMA_DECODE may name a build of it, such as a sanitized one."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import c_api
import numpy as np
import pytest

import cfma

EXAMPLE = c_api.ROOT / "examples/c"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    if "CFMA_DECODE" in os.environ:
        return Path(os.environ["CFMA_DECODE"])
    build = tmp_path_factory.mktemp("example")
    run("cmake", "-S", EXAMPLE, "-B", build, f"-DCMAKE_PREFIX_PATH={c_api.prefix()}")
    run("cmake", "--build", build)
    return build / "decode"


@pytest.mark.parametrize("name", c_api.LINKS)
def test_it_gives_pythons_bits(decode, tmp_path, name):
    link, contents = c_api.link_named(name)
    traffic = c_api.send(link, 9)
    (tmp_path / "link.json").write_bytes(contents)
    traffic.y.tofile(tmp_path / "y")
    gains = [] if traffic.h is None else ["h"]
    if gains:
        traffic.h.tofile(tmp_path / "h")
    said = run(decode, "link.json", "y", *gains, cwd=tmp_path)
    expected = link.receiver().decode(traffic.y, packed=True, h=traffic.h)
    written = [path.read_bytes() for path in sorted(tmp_path.glob("user*"))]
    assert written == [bits.tobytes() for bits in expected.bits]
    assert expected.passed is None or f"\n{expected.passed.sum()} passed" in said


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    c_api.prefix()
    folder = tmp_path_factory.mktemp("exported")
    run(sys.executable, EXAMPLE / "export.py", cwd=folder)
    return folder


def assert_decodes(program, exported, folder):
    run(program, *(exported / f for f in ["link.json", "samples.bin", "gains.bin"]), cwd=folder)
    for k in range(2):
        assert (folder / f"user{k}.bin").read_bytes() == (exported / f"sent{k}.bin").read_bytes()


def test_the_static_library_from_cmake(exported, decode, tmp_path):
    assert "libcfma" not in run("ldd", decode.with_name("decode_static"))
    assert_decodes(decode.with_name("decode_static"), exported, tmp_path)


def compiled(source, program, *static):
    env = os.environ | {"PKG_CONFIG_PATH": str(next(c_api.prefix().glob("lib*/pkgconfig")))}
    flags = shlex.split(run("pkg-config", *static, "--cflags", "--libs", "cfma", env=env))
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    run("cc", *strict, *static, source, *flags, "-o", program)
    return program


@pytest.mark.parametrize("static", [[], ["--static"]], ids=["shared", "static"])
def test_pkg_config_serves_a_c_compiler(exported, tmp_path, static):
    assert_decodes(compiled(EXAMPLE / "decode.c", tmp_path / "decode", *static), exported, tmp_path)


def test_the_program_of_the_manual(exported, tmp_path):
    page = (c_api.ROOT / "docs/how-to/c.md").read_text(encoding="utf-8")
    (tmp_path / "page.c").write_text(page.split("```c\n")[1].partition("```")[0])
    said = run(compiled(tmp_path / "page.c", tmp_path / "page"), cwd=exported)
    x = cfma.Link.load(exported / "link.json").transmitter(0).encode(np.zeros(768, int))
    assert np.complex64(complex(*map(float, said.split()))) == x[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("link.json", "usage"),
        ("none.json y", "cannot read none.json"),
        ("y y", "y is damaged or not a link file"),
        ("link.json none", "none: No such file"),
        ("link.json short h", "ends within a frame"),
        ("link.json y", "gains is missing"),
        ("link.json y short", "gains.bytes is 12"),
        ("link.json user0.bin h", "is an input"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(decode, tmp_path, arguments, words):
    link, contents = c_api.link_named("tests/data/link-v2-fading.json")
    traffic = c_api.send(link, 3)
    (tmp_path / "link.json").write_bytes(contents)
    for name, array in {"y": traffic.y, "user0.bin": traffic.y, "h": traffic.h}.items():
        array.tofile(tmp_path / name)
    np.zeros(3, np.float32).tofile(tmp_path / "short")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    # The example leaves its memory to the system when it stops early.
    env = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    command = [decode, *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=env)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
