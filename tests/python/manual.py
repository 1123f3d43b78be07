"""Runs the manual's Python. As a script, it writes the output, the pictures and the reference."""

import contextlib
import io
import re
import sys
from pathlib import Path

import api_reference
import matplotlib.pyplot as plt
import polars as pl

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.M | re.S)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "reference" not in page.parts and BLOCK.search(page.read_text("utf-8"))
]
PRINTING = {
    "tbl_hide_dataframe_shape": True,
    "tbl_hide_column_data_types": True,
    "tbl_cols": -1,
    "tbl_rows": 20,
    "tbl_width_chars": 140,
}


def run(page):
    """The page with what each block prints beneath it, and its figures by their files' names."""
    plt.close("all")
    names = {}

    def with_output(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed, pl.Config(**PRINTING):
            exec(block[1], names)
        shown = printed.getvalue().rstrip("\n")
        return f"```python\n{block[1]}```\n" + f"\n```text\n{shown}\n```\n" * bool(shown)

    text = BLOCK.sub(with_output, page.read_text("utf-8"))
    return text, {f"{page.stem.lower()}-{k}.png": plt.figure(k) for k in plt.get_fignums()}


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in (own for own in PAGES if any(name in str(own) for name in sys.argv[1:] or [""])):
        text, figures = run(page)
        page.write_text(text, "utf-8")
        for name, figure in figures.items():
            figure.savefig(ROOT / "docs" / "images" / name, dpi=100, metadata={"Software": None})
    for name, text in api_reference.pages().items():
        (ROOT / "docs" / name).write_text(text, "utf-8")
