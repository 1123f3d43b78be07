"""Whether a row's value under some code is the same whatever the other rows are.

Other code, such as ``x - x.mean()``, would change its meaning at a profile. The answer comes from
reading the code, not from running it, and is no for anything that is not known to work row by row.
"""

import ast
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

COLUMN = "_column"
"""What the name of each column starts with."""

_ARITHMETIC = "add sub mul div truediv floordiv mod pow".split()  # noqa: SIM905
_ELEMENTWISE = {
    *_ARITHMETIC,
    *(f"r{name}" for name in _ARITHMETIC),
    *"""I abs absolute around array asarray astype between ceil clip copy divide eq exp10 fillna
    fix float32 float64 floor ge gt int32 int64 isclose isna isnull le lt mask multiply nan_to_num
    ne notna notnull real round sinc subtract to_numpy tolist where""".split(),  # noqa: SIM905
}
"""Functions and methods that work on all of their arguments row by row."""
_LOOKUPS = {"C", "apply", "digitize", "hashed", "interp", "isin", "map", "replace"}
"""Functions that work row by row on their first argument, and take the others whole."""
_OF_LISTS = {"select", "column_stack"}
"""NumPy functions that work row by row on lists of columns."""


def _is_fixed(node: ast.AST) -> bool:
    return not any(isinstance(n, ast.Name) and n.id.startswith(COLUMN) for n in ast.walk(node))


def is_by_row(node: ast.AST, functions: Mapping[str, Any]) -> bool:
    def all_by_row(nodes: Iterable[ast.AST]) -> bool:
        return all(is_by_row(child, functions) for child in nodes)

    if _is_fixed(node):
        return True
    match node:
        case ast.Name():
            return True
        case ast.BinOp(left=left, op=op, right=right):
            return not isinstance(op, ast.MatMult) and all_by_row([left, right])
        case ast.UnaryOp(operand=operand) | ast.Attribute(value=operand, attr="values" | "str"):
            return all_by_row([operand])
        case ast.Attribute(value=ast.Attribute(value=ast.Name(), attr="cat"), attr="codes"):
            return True
        case ast.Compare(left=left, ops=ops, comparators=others):
            whole = any(isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot) for op in ops)
            return not whole and all_by_row([left, *others])
        case ast.Subscript(value=ast.Attribute(attr="str") as value, slice=chosen):
            return all_by_row([value]) and _is_fixed(chosen)
        case ast.Subscript(value=value, slice=ast.Tuple(elts=[rows, chosen])):
            return ast.unparse(rows) == ":" and all_by_row([value]) and _is_fixed(chosen)
        case ast.Subscript(value=ast.Call(func=ast.Name(id="bs" | "cr" | "cs" | "cc" | "ns"))):
            return all_by_row([node.value]) and _is_fixed(node.slice)
        case ast.ListComp(elt=item, generators=[ast.comprehension(iter=source, ifs=[])]):
            zipped = isinstance(source, ast.Call) and ast.unparse(source.func) == "zip"
            return _is_fixed(item) and all_by_row(getattr(source, "args") if zipped else [source])  # noqa: B009
        case ast.Call():
            return _call_is_by_row(node, functions)
    return False


def _call_is_by_row(call: ast.Call, functions: Mapping[str, Any]) -> bool:
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    function = None
    match call.func:
        case ast.Name(id=name):
            function = functions.get(name)
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            function = getattr(np, name, None)
        case ast.Attribute(value=ast.Attribute(attr="str") as owner, attr=method):
            name = method if method in ("cat", "get_dummies") else "map"
            arguments.insert(0, owner)
        case ast.Attribute(value=owner, attr=name):
            arguments.insert(0, owner)
        case ast.Call(func=ast.Attribute(attr="vectorize")) if _is_fixed(call.func):
            name = "I"
        case _:
            return False
    if name in _OF_LISTS:
        arguments = [
            item for argument in arguments for item in getattr(argument, "elts", [argument])
        ]
    if hasattr(function, "__is_stateful_transform__"):
        # Its other arguments are read once, in the fit.
        return name != "lag" and is_by_row(arguments[0], functions)
    if name in _LOOKUPS:
        return is_by_row(arguments[0], functions) and all(map(_is_fixed, arguments[1:]))
    elementwise = isinstance(function, np.ufunc) and function.signature is None
    known = elementwise or name in _ELEMENTWISE or name in _OF_LISTS
    return known and all(is_by_row(argument, functions) for argument in arguments)
