"""Compile an expression so that names, conditions and lags go through the look-ups of `expression`."""

import ast
import re
from functools import lru_cache, reduce
from types import CodeType
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError
from paneltools.core.formula import column_named, masked

_COMPARISON_METHODS = {"between", "lt", "le", "gt", "ge", "eq", "ne"}
ROW_ORDER_METHODS = {"shift", "diff", "pct_change", "rolling", "roll", "ewm", "cumsum", "ffill", "bfill"}
ROW_ORDER_METHODS |= {"cummax", "cummin", "cumprod", "expanding", "interpolate"}


@lru_cache(maxsize=512)
def compiled(code: str) -> CodeType:
    """Code in which `_on` is an `expression._Evaluation`."""
    # As in Stata and R, a > 1 & b < 2 joins two comparisons. Python would compute 1 & b first.
    for sign in reversed(list(re.finditer(r"[&|]", masked(code)))):
        code = f"{code[: sign.start()]} {'and' if sign[0] == '&' else 'or'} {code[sign.end() :]}"
    tree = _Rewriter().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _call(method: str, *arguments: Any) -> ast.Call:
    nodes = [one if isinstance(one, ast.AST) else ast.Constant(one) for one in arguments]
    return ast.Call(ast.Attribute(ast.Name("_on", ast.Load()), method, ast.Load()), nodes, [])  # type: ignore[arg-type]


def _settled(node: ast.expr) -> ast.Call:
    return _call("settled", ast.Lambda(ast.arguments([], [], None, [], [], None, []), node))


def _joined(is_or: bool, conditions: list[Any]) -> Any:
    return reduce(lambda left, right: _call("joined", is_or, _settled(left), _settled(right)), conditions)


class _Rewriter(ast.NodeTransformer):
    """Names become look-ups, so that a column called L, I or C does not hide the operator."""

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return _call("value", node.id)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := column_named(node)) is not None:
            return _call("value", name)
        function = node.func.id if isinstance(node.func, ast.Name) else None
        categorical = column_named(node.args[0]) if function in ("C", "i") and node.args else None
        if isinstance(node.func, ast.Attribute):
            _check_method(node.func, len(node.args))
        text = ast.unparse(node)
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr == "isin" and len(node.args) == 1:
            return _call("isin", text, node.func.value, node.args[0])
        if isinstance(node.func, ast.Attribute) and node.func.attr in _COMPARISON_METHODS:
            node.func.value = _call("compared", node.func.value)
        if function is not None:
            node.func = _call("function", function)
        if categorical is not None:
            node.args[0] = _call("stored", categorical)
        if function in ("L", "F", "D") and node.args:
            node.args[0] = _settled(node.args[0])
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        text = ast.unparse(node)
        self.generic_visit(node)
        pairs = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
        return _joined(False, [_call("compare", text, type(sign).__name__, *sides) for sign, *sides in pairs])

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if any(isinstance(side, ast.Constant) for side in node.values):
            raise PanelError(
                f"{ast.unparse(node)} joins a bare value. Write each comparison in full, as in x == 1 | x == 2."
            )
        self.generic_visit(node)
        return _joined(isinstance(node.op, ast.Or), node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("negated", node.operand)
        return ast.UnaryOp(node.op, _call("counted", node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant | ast.UnaryOp):
            raise PanelError(f'In {ast.unparse(node)}, "^" is no power. Write x**2.')
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            return ast.BinOp(_call("counted", node.left), node.op, _call("counted", node.right))
        return node


def _check_method(method: ast.Attribute, count: int) -> None:
    if method.attr in ROW_ORDER_METHODS:
        raise PanelError(
            f".{method.attr}() follows the order of the rows, across entities and gaps. In a formula use "
            "L(x), F(x) or D(x), or build the column beforehand."
        )
    function = getattr(np, method.attr, None) if column_named(method.value) == "np" else None
    if isinstance(function, np.ufunc) and count > function.nin:  # NumPy would write its result there
        takes = "1 argument" if function.nin == 1 else f"{function.nin} arguments"
        raise PanelError(
            f"np.{method.attr} takes {takes} and would ignore the next. Nest two calls, or leave it out."
        )
