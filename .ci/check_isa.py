"""Fails if an x86 back end's objects share a function that holds AVX instructions.

The linker keeps one copy of each weak symbol. If it kept such a one, the portable back end would
die on an older CPU. Usage: check_isa.py BUILD_DIRECTORY
"""

import re
import subprocess
import sys
from pathlib import Path


def output(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def shared_avx_functions(path: Path, namespace: str) -> list[str]:
    weak = re.findall(r" W (\S+)", output("nm", path))
    # Mangled names hold each namespace after its length.
    shared = {name for name in weak if f"{len(namespace)}{namespace}" not in name}
    listing = output("objdump", "-d", "--no-show-raw-insn", path)
    functions = re.findall(r"<(\S+)>:\n((?:.+\n)*)", listing)
    return [name for name, body in functions if name in shared and re.search(r":\t[vk]", body)]


def main(build: Path) -> int:
    checked = [
        (path, shared_avx_functions(path, isa))
        for isa in ("avx2", "avx512")
        for path in build.glob(f"CMakeFiles/cfma_{isa}.dir/**/*.o")
    ]
    for path, names in checked:
        for name in names:
            print(f"{path}: {name} is shared and uses AVX")
    print(f"checked {len(checked)} objects for shared AVX code")
    return int(not checked or any(names for _, names in checked))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
