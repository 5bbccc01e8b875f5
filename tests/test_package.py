import importlib.metadata
import platform
import subprocess
import sys
from pathlib import Path

import cfma


def test_importing_and_using_a_saved_link_loads_nothing_heavy(request):
    program = f"""
import sys, cfma
link = cfma.Link.load({str(request.path.parent / "data" / "link-v1.json")!r})
link.receiver().decode([0.0] * link.n)
print(*sorted({{"scipy", "matplotlib", "typer", "rich", "sigmf", "dask"}} & set(sys.modules)))"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert run.stdout.split() == []


def test_the_version_is_the_distributions():
    assert cfma.__version__ == importlib.metadata.version("cfma")


def test_the_simd_back_ends_are_built_in():
    machine = platform.machine().lower()
    cpuinfo = Path("/proc/cpuinfo")
    flags = set(cpuinfo.read_text().split()) if cpuinfo.exists() else set()
    expected = {
        "portable": True,
        "neon": machine in {"aarch64", "arm64"},
        "avx2": "avx2" in flags,
        "avx512": {"avx512f", "avx512bw", "avx512dq", "avx512vl"} <= flags,
    }
    assert {name for name, runs in expected.items() if runs} <= set(cfma.backends())


def test_completion_offers_the_names_that_load_on_use():
    assert {*cfma.__all__, "plot", "radio", "sim", "theory"} <= set(dir(cfma))
