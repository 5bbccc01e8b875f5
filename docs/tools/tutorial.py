"""Runs tutorial.md, and renews its printed results, its picture and its notebook.

python docs/tools/tutorial.py
"""

import contextlib
import io
import json
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
PAGE = DOCS / "tutorial.md"
# A Python block, and what it printed.
STEP = re.compile(r"^```python\n(.*?)^```\n(?:\n```output\n.*?^```\n)?", re.MULTILINE | re.DOTALL)


def with_results(page):
    namespace = {}

    def run(step):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step[1], namespace)
        result = printed.getvalue() and f"\n```output\n{printed.getvalue()}```\n"
        return f"```python\n{step[1]}```\n{result}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page = STEP.sub(run, page)
        shutil.copyfile("tutorial.png", DOCS / "img" / "tutorial.png")
    return page


def notebook(page):
    """The notebook as text. It has no results: running it makes them."""
    page = re.sub(r"^!\[.*\n\n| This page is also a \[notebook.*", "", page, flags=re.MULTILINE)
    parts = STEP.split(page)
    cells = []
    for place, part in enumerate(parts):
        if part.strip():
            kind = {"cell_type": "markdown"}
            if place % 2:
                kind = {"cell_type": "code", "execution_count": None, "outputs": []}
            source = part.strip().splitlines(keepends=True)
            cells.append(kind | {"id": f"cell-{len(cells)}", "metadata": {}, "source": source})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    whole = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    page = with_results(PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")
    PAGE.with_suffix(".ipynb").write_text(notebook(page), encoding="utf-8")
