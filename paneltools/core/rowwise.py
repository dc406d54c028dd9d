"""Which expressions give a row the same value whatever other entities are in the data."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from paneltools.core.formula import PLAIN_FUNCTIONS, column_named, masked

_OPERATORS = {"L", "F", "D", "C", "I", "i"}  # which no function of the caller's hides
_FUNCTIONS = {*_OPERATORS, *PLAIN_FUNCTIONS, "Q", "abs", "round", "range", "int", "float", "bool", "str"}
_FUNCTIONS |= {"Treatment", "Sum", "Helmert", "Diff", "Poly"}
_OF_MODULES = {"where", "clip", "round", "select", "nan_to_num", "isna", "notna", "Timestamp", "Period"}
_METHODS = {"abs", "astype", "between", "clip", "fillna", "isna", "notna", "round", "where", "mask", "pow"}
_METHODS |= {"lt", "le", "gt", "ge", "eq", "ne", "isin", "dt", "str"}


def _with_words(code: str) -> str:
    """In a formula "&" and "|" join whole conditions, as "and" and "or" do."""
    return "".join(" and " if sign in "&|" else own for own, sign in zip(code, masked(code), strict=True))


def _nodes(code: str) -> list[ast.AST]:
    """None for text that is no expression, which its evaluation will refuse."""
    try:
        return list(ast.walk(ast.parse(_with_words(" ".join(code.strip().splitlines())), mode="eval")))
    except SyntaxError:
        return []


def names_in(code: str) -> set[str]:
    """Every name that may be a column."""
    return {name for node in _nodes(code) if (name := column_named(node)) is not None}


def across_entities(code: str, columns: set[Any], scope: Mapping[str, Any]) -> str | None:
    """A part of the expression that may read other entities' rows. What is not known to be safe counts."""

    def reads_data(node: ast.AST) -> bool:
        return any(column_named(one) in columns for one in ast.walk(node))

    def is_ufunc(function: Any) -> bool:
        return isinstance(function, np.ufunc) and function.signature is None

    def is_safe(node: ast.AST) -> bool:
        match node:
            case ast.Call(func=ast.Name(id=name)):
                if callable(scope.get(name)) and name not in _OPERATORS:
                    return is_ufunc(scope[name]) or not reads_data(node)
                return name in _FUNCTIONS
            case ast.Call(func=ast.Attribute(value=ast.Name(id=module), attr=name)) if module not in columns:
                owner = scope.get(module, np if module == "np" else None)
                is_library = module in ("np", "pd") or owner is np
                is_known = is_ufunc(getattr(owner, name, None)) or (is_library and name in _OF_MODULES)
                return is_known or not reads_data(node)
            case ast.Call(func=ast.Attribute(attr="isin")):
                return not any(map(reads_data, [*node.args, *node.keywords]))
            case ast.Compare(ops=signs, comparators=sides):
                pairs = zip(signs, sides, strict=True)
                return not any(
                    isinstance(sign, ast.In | ast.NotIn) and reads_data(side) for sign, side in pairs
                )
            case ast.Call(func=ast.Attribute(value=owner)) if not reads_data(owner):
                return not reads_data(node)
            case ast.Call(func=function):
                return isinstance(function, ast.Attribute)  # which is judged below
            case ast.Attribute(value=ast.Attribute(attr="dt" | "str"), attr=name):
                return name != "cat"
            case ast.Attribute(value=owner, attr=name):
                return name in _METHODS or not reads_data(owner)
            case ast.Subscript(value=owner):
                return getattr(owner, "attr", "") == "str" or not reads_data(node)
            case (
                ast.BinOp(op=ast.MatMult())
                | ast.ListComp()
                | ast.GeneratorExp()
                | ast.Lambda()
                | ast.Starred()
            ):
                return False
        return True

    return next((ast.unparse(node) for node in _nodes(code) if not is_safe(node)), None)
