"""The columns that an expression reads, where a selector or a pattern chooses some of them.

What ``cs.numeric()`` or ``pl.nth(2)`` chooses depends on the whole frame, and only the used columns
are read. So each selector is first *bound*: replaced by the names that polars finds for it.
"""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import polars as pl

from cohazard._types import Column
from cohazard.errors import InputError


def serialized(expression: pl.Expr) -> bytes | None:
    """None if the expression holds a Python function that cannot be pickled."""
    try:
        return expression.meta.serialize()
    except pl.exceptions.PolarsError:
        return None


def _selectors(column: Column) -> Iterator[pl.Expr]:
    if isinstance(column, str) or not column.meta.has_multiple_outputs():
        return
    inputs = column.meta.pop()
    if not inputs and column.meta.is_column_selection():
        yield column
    for operand in reversed(inputs):
        yield from _selectors(operand)


def _listed(selector: pl.Expr) -> list[str] | None:
    """The names in a selector that is only a list of them, as ``pl.col("a", "b")`` is."""
    node = json.loads(selector.meta.serialize(format="json"))["Selector"]
    listing = node.get("ByName") if isinstance(node, dict) else None
    return listing["names"] if listing and listing["strict"] else None


def open_selectors(column: Column) -> list[pl.Expr]:
    """The selectors whose columns depend on the frame."""
    return [selector for selector in _selectors(column) if _listed(selector) is None]


def root_names(column: Column) -> list[str]:
    """The columns that are read by name. A bound expression reads no others."""
    if isinstance(column, str):
        return [column]
    listed = (name for selector in _selectors(column) for name in _listed(selector) or ())
    return list(dict.fromkeys([*column.meta.root_names(), *listed]))


def _chosen(selector: pl.Expr, schema: Mapping[str, Any]) -> list[str]:
    try:
        return pl.LazyFrame(schema=schema).select(selector).collect_schema().names()
    except pl.exceptions.PolarsError as error:
        raise InputError(f"polars could not find the columns of {selector}: {error}") from error


def matches(column: Column, names: Iterable[str]) -> bool:
    """Whether each selector finds some column, going by the names alone."""
    try:
        return all(
            _chosen(selector, dict.fromkeys(names, pl.Null)) for selector in open_selectors(column)
        )
    except InputError:
        return False


def bind(column: Column, schema: Callable[[], Mapping[str, Any]]) -> Column:
    """The expression with names for its selectors, or as it is if it cannot be serialised.

    polars offers no way to rewrite an expression. But a serialised expression holds the bytes of
    each of its selectors, so those bytes are replaced.
    """
    selectors = open_selectors(column)
    if isinstance(column, str) or not selectors or (whole := serialized(column)) is None:
        return column
    kinds = schema()
    named = {
        selector.meta.serialize(): pl.selectors.by_name(_chosen(selector, kinds)).meta.serialize()
        for selector in selectors
    }
    bound = re.sub(b"|".join(map(re.escape, named)), lambda found: named[found[0]], whole)
    return pl.Expr.deserialize(io.BytesIO(bound))
