"""Fails unless each C++ folder includes only itself and the layers below it.

Usage: check_includes.py src/cpp
"""

import re
import sys
from pathlib import Path

# From the bottom up. The folders of one layer do not include each other.
LAYERS = [
    "base",
    "simd",
    "runtime",
    "lattice",
    "labeling",
    "equalise",
    "codec",
    "link",
    "channel",
    "ofdm radio",
    "bindings capi",
]
HEIGHTS = {folder: height for height, layer in enumerate(LAYERS) for folder in layer.split()}


def faults(root: Path, path: Path):
    own = path.relative_to(root).parts[0]
    if own not in HEIGHTS:
        yield f"{path}: {own} has no place among the layers"
        return
    for name in re.findall(r'#\s*include\s*["<](.+?)[">]', path.read_text(encoding="utf-8")):
        other = name.partition("/")[0]
        if ".." in name:
            yield f"{path}: {name} must be named from {root}"
        elif other != own and HEIGHTS.get(other, -1) >= HEIGHTS[own]:
            yield f"{path}: {name} does not lie below {own}"


def main(root: Path) -> int:
    paths = sorted(root.rglob("*.[ch]pp"))
    found = [fault for path in paths for fault in faults(root, path)]
    print(*found, f"checked the includes of {len(paths)} files", sep="\n")
    return int(not paths or bool(found))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
