"""Runs the Python in a page of the manual. As a script, it draws the pages' pictures."""

import contextlib
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[2]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if blocks(page)]


def run(page):
    """What the page prints, and its figures by the names of their files."""
    plt.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec("\n".join(blocks(page)), {})
    return printed.getvalue(), {f"{page.stem}-{k}.png": plt.figure(k) for k in plt.get_fignums()}


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in PAGES:
        for name, figure in run(page)[1].items():
            figure.savefig(ROOT / "docs" / "images" / name, dpi=90, metadata={"Software": None})
