import importlib.metadata
import subprocess
import sys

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
