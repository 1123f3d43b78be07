"""The Python inside a formula: which columns it reads, and its value.

Before the code is run, each column's name is replaced by one of our own, and each operator by one
from ``operators``.
"""

from __future__ import annotations

import ast
import builtins
import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cohazard._formulas import operators
from cohazard._formulas.rowwise import COLUMN, is_by_row
from cohazard._formulas.splines import natural_spline
from cohazard.errors import InputError

State: TypeAlias = dict[int, dict[str, Any]]
"""What each call of a transform remembers, by the call's position in the code."""
_MISPLACED = {
    "strata": "Pass strata= as an argument; it is not part of the formula.",
    "cluster": "Pass cluster= as an argument; it is not part of the formula.",
    "offset": "Pass offset= as an argument; it is not part of the formula.",
    "factor": "Write C(x) where R has factor(x).",
    "relevel": "Write C(x, contr.treatment('level')) where R has relevel(x, 'level').",
}


@dataclass(frozen=True)
class Declared:
    """The value of ``C(data, contrasts, levels=...)``."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


def _hashed(data: Any, levels: int, contrasts: Any = None, **options: Any) -> Declared:
    from formulaic.transforms import hashed

    codes = np.asarray(hashed(data, levels, **options))
    return Declared(codes, contrasts, range(levels), options.get("spans_intercept", False))


@functools.cache
def functions() -> Mapping[str, Any]:
    """Every name that a formula can use, other than the columns."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    # formulaic's own exp10 is x**10.
    replaced = {"C": Declared, "hashed": _hashed, "exp10": lambda x: np.power(10.0, x)}
    return {**vars(builtins), **TRANSFORMS, **replaced, "ns": stateful_transform(natural_spline)}


class _Columns(ast.NodeTransformer):
    """Gives each column that the code reads a name of our own."""

    def __init__(self, aliases: Mapping[str, str], available: Collection[str]) -> None:
        self._aliases, self._available = aliases, available
        self._bound: set[str] = set()
        self.found: list[str] = []

    def _column(self, name: str) -> ast.Name:
        if name not in self.found:
            self.found.append(name)
        return ast.Name(f"{COLUMN}{self.found.index(name)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self._aliases.get(node.id, node.id)
        known = node.id in functions() and name not in self._available
        return node if known or node.id in self._bound else self._column(name)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in ("np", "contr"):
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return self._column(name)
            case ast.Call(func=ast.Name(id=name)) if name in _MISPLACED:
                raise InputError(_MISPLACED[name])
            case ast.Call(func=ast.Name()):
                node.args = [*map(self.visit, node.args)]
                node.keywords = [*map(self.visit, node.keywords)]
                return node
        return self.generic_visit(node)

    def _scope(self, node: ast.AST, names: Collection[str]) -> ast.AST:
        """Visit a node within which these names are local variables, and not columns."""
        outer = self._bound
        self._bound = outer | {*names}
        node = self.generic_visit(node)
        self._bound = outer
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        return self._scope(node, [argument.arg for argument in node.args.args])

    def visit_ListComp(self, node: ast.ListComp) -> ast.AST:
        targets = (target for loop in node.generators for target in ast.walk(loop.target))
        return self._scope(node, [target.id for target in targets if isinstance(target, ast.Name)])

    def visit_BitXor(self, node: ast.BitXor) -> ast.AST:
        raise InputError("In a formula's code, write a power with **, as in I(age**2).")


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    helper = ast.Attribute(ast.Name("_operators", ast.Load()), name, ast.Load())
    return ast.Call(helper, list(arguments), [])


class _Operators(ast.NodeTransformer):
    """Routes operands through ``operators``, and gives each transform its own memory."""

    def __init__(self) -> None:
        self.transforms: list[Callable[..., Any]] = []

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        kind = "logical" if isinstance(node.op, ast.BitAnd | ast.BitOr) else "counted"
        left, right = (_call(kind, self.visit(side)) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        kind = "logical" if isinstance(node.op, ast.Invert | ast.Not) else "counted"
        return ast.UnaryOp(node.op, _call(kind, self.visit(node.operand)))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if not all(type(op).__name__ in operators.COMPARISONS for op in node.ops):
            return self.generic_visit(node)
        names = ast.Tuple([ast.Constant(type(op).__name__) for op in node.ops], ast.Load())
        return _call("compare", names, *map(self.visit, [node.left, *node.comparators]))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node.func:
            case ast.Attribute(value=ast.Name(id="np"), attr="isin"):
                return ast.Call(_call("isin").func, node.args, node.keywords)
            case ast.Attribute(value=value, attr="isin"):
                return ast.Call(_call("isin").func, [value, *node.args], node.keywords)
            case ast.Name(id="C" | "I") | ast.Attribute(attr="where"):
                return node
            case ast.Name(id=name) if hasattr(functions().get(name), "__is_stateful_transform__"):
                node.func = ast.Name(f"_transform{len(self.transforms)}", ast.Load())
                self.transforms.append(functions()[name])
        node.args = [a if isinstance(a, ast.Starred) else _call("rounded", a) for a in node.args]
        return node


@dataclass(frozen=True)
class Code:
    """One Python expression of a formula."""

    source: str
    """The code, with the columns renamed ``_column0``, ``_column1`` and so on."""
    columns: tuple[str, ...]

    @staticmethod
    def read(text: str, aliases: Mapping[str, str], available: Collection[str]) -> Code:
        finder = _Columns(aliases, available)
        tree = finder.visit(ast.parse(text.strip(), mode="eval"))
        return Code(ast.unparse(tree), tuple(finder.found))

    def _root(self) -> ast.expr:
        return ast.parse(self.source, mode="eval").body

    def by_row(self) -> bool:
        """Whether a row's value is the same whatever the other rows are."""
        return is_by_row(self._root(), functions())

    def tests_truth(self) -> bool:
        """Whether the code asks a whole column to be true or false, as ``and`` does."""
        nodes = list(ast.walk(self._root()))
        chained = any(isinstance(node, ast.Compare) and node.ops[1:] for node in nodes)
        kinds = ast.BoolOp | ast.Not | ast.IfExp | ast.In | ast.NotIn
        return chained or any(isinstance(node, kinds) for node in nodes)

    def whole_column(self) -> tuple[str, str] | None:
        """The function and the column, where the code is ``C(column, ...)`` or ``I(column)``."""
        match self._root():
            case ast.Call(func=ast.Name(id="C" | "I" as name), args=[ast.Name(id=first), *_]):
                return (name, self.columns[0]) if first.startswith(COLUMN) else None
        return None

    def least_width(self) -> int:
        """How many columns a spline will give at least, where its size is written as a number."""
        match self._root():
            case ast.Call(func=ast.Name(id="bs" | "cr" | "cs" | "cc" | "ns" | "poly")) as call:
                named = [word.value for word in call.keywords if word.arg in ("df", "degree")]
                sizes = [getattr(node, "value", None) for node in [*call.args[1:2], *named]]
                return max((size for size in sizes if isinstance(size, int)), default=1)
        return 1

    def run(self, values: Callable[[str], Any], state: State, undefined: bool) -> tuple[Any, bool]:
        """The code's value, and whether it compared a NaN. That comparison gives ``undefined``."""
        rewriter, helpers = _Operators(), operators.Operators(undefined)
        tree = ast.fix_missing_locations(ast.Expression(rewriter.visit(self._root())))
        namespace = {
            **functions(),
            "_operators": helpers,
            **{f"{COLUMN}{k}": values(name) for k, name in enumerate(self.columns)},
            **{
                f"_transform{k}": functools.partial(transform, _state=state.setdefault(k, {}))
                for k, transform in enumerate(rewriter.transforms)
            },
        }
        with np.errstate(all="ignore"):
            return eval(compile(tree, "<formula>", "eval"), namespace), helpers.met_nan
