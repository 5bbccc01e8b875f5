"""Makes tutorial.ipynb from tutorial.md: python docs/tools/notebook.py"""

import json
import re
from pathlib import Path

DOCS = Path(__file__).parents[1]


def notebook():
    """The notebook as text: Python blocks become cells, and printed results are left out."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    page = re.sub(r"^<!-- result -->\n(```.*?^```|!\[[^\n]*)\n", "", page, flags=re.M | re.S)
    parts = re.split(r"^```python\n(.*?)^```\n", page, flags=re.M | re.S)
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
    (DOCS / "tutorial.ipynb").write_text(notebook(), encoding="utf-8")
