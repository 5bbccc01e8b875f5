"""Prints a requirements file with the lowest declared version of all that builds and tests cfma."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def expanded(requirements):
    for requirement in requirements:
        if extras := re.fullmatch(r"cfma\[(.*)\]", requirement):
            for extra in extras[1].split(","):
                yield from expanded(settings["project"]["optional-dependencies"][extra])
        else:
            yield requirement


declared = [*settings["build-system"]["requires"], *settings["project"]["dependencies"]]
for requirement in expanded([*declared, "cfma[test]"]):
    print(requirement.replace(">=", "=="))
cmake = re.search(r"VERSION ([\d.]+)", (ROOT / "CMakeLists.txt").read_text(encoding="utf-8"))
print(f"cmake=={cmake[1]}.*")
