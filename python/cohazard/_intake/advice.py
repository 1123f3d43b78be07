"""Remedies for a file that was misread, written for the library that read it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cohazard._checks import some, unknown
from cohazard.errors import InputError


@dataclass(frozen=True)
class Dialect:
    """How one library spells each remedy."""

    separator: str
    skip_lines: str
    encoding: str
    line_end: str
    nulls: str
    """A format string, to be filled with the list of marks that stand for a missing value."""
    decimal_comma: str
    to_number: str
    strip: str
    decode: str
    to_category: str

    def keep_as_labels(self) -> str:
        return f"If they are real labels, {self.to_category}"

    def for_line_ends(self, names: Sequence[str]) -> str:
        """A further sentence, if the whole file was read as its header."""
        found = any("\r" in name for name in names)
        return f" The file's lines seem to end in a bare carriage return: {self.line_end}." * found

    def unknown_column(self, name: str, names: Sequence[str]) -> InputError:
        """A column is often absent because the file's header was misread."""
        shown = f"Unknown column {name!r}; the names are {some([header[:40] for header in names])}."
        if any(
            "\0" in header or header.startswith(("\ufffd\ufffd", "ÿþ", "þÿ")) for header in names
        ):
            return InputError(f"{shown} The file seems to be UTF-16: read it with {self.encoding}.")
        if remedy := self.for_line_ends(names):
            return InputError(shown + remedy)
        if f"{name}_1" in names and f"{name}_2" in names:
            return InputError(
                f"Unknown column {name!r}; there are '{name}_1' and '{name}_2'. to_pairs also "
                "keeps a column under its own name, but only if the members of every pair agree in "
                "it."
            )
        joined = [header for header in names if name in header and any(m in header for m in ";\t|")]
        if joined:
            mark = next(mark for mark in ";\t|" if mark in joined[0])
            return InputError(
                f"Unknown column {name!r}, but there is one named {joined[0][:80]!r}. The file "
                f"seems to have another separator: read it with {self.separator.format(mark)}."
            )
        blank = [n for n in names if n == "" or n.startswith(("_duplicated_", "Unnamed: "))]
        # One blank name at the start is the index that R and pandas write.
        if len(names) == 1 or len(blank) > 1 or (blank and names[0] not in blank):
            return InputError(
                f"{unknown('column', name, names)} If the file has a title or other lines above "
                f"its header, read it with {self.skip_lines}."
            )
        return unknown("column", name, names)


POLARS = Dialect(
    separator="separator={!r}",
    skip_lines="skip_rows=",
    encoding="encoding='utf-16'",
    line_end="read it with eol_char='\\r'",
    nulls="null_values={}",
    decimal_comma="decimal_comma=True",
    to_number=".str.strip_chars().cast(pl.Float64)",
    strip=".str.strip_chars()",
    decode=".cast(pl.String) if it is UTF-8",
    to_category="cast the column to pl.Categorical",
)
PANDAS = Dialect(
    separator="sep={!r}",
    skip_lines="skiprows=",
    encoding="encoding='utf-16'",
    line_end="read it with lineterminator='\\r'",
    nulls="na_values={}",
    decimal_comma="decimal=','",
    to_number="pd.to_numeric",
    strip=".str.strip()",
    decode=".str.decode('latin-1'), or by giving read_sas its encoding=",
    to_category="convert the column with .astype('category')",
)
ARROW = Dialect(
    separator="ParseOptions(delimiter={!r})",
    skip_lines="ReadOptions(skip_rows=)",
    encoding="ReadOptions(encoding='utf-16')",
    line_end="save it with ordinary line ends",
    nulls="ConvertOptions(null_values={}, strings_can_be_null=True)",
    decimal_comma="ConvertOptions(decimal_point=',')",
    to_number=".cast(pa.float64())",
    strip="pyarrow.compute.utf8_trim_whitespace",
    decode=".cast(pa.string()) if it is UTF-8",
    to_category="convert the column with .dictionary_encode()",
)
# DuckDB's read_csv names its options as pandas does.
DUCKDB = replace(
    PANDAS,
    line_end=ARROW.line_end,
    to_number="CAST(... AS DOUBLE)",
    strip="trim(...)",
    decode="decode(...) if it is UTF-8",
    to_category="cast the column to an ENUM",
)
