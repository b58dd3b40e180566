"""Compute a formula with NumPy. Times are in seconds, and energies in kWh."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from sweep.core import units
from sweep.formulas.reading import name_of, operands, quantity

# A value this near to a whole number, relatively, is taken for it.
_WHOLE = 1e-13
# Two values this near are equal. Converting a unit changes the last digit or two, and that must not
# decide whether swap_time <= '90 s'.
_EQUAL = 1e-14


def snapped(values: Any) -> np.ndarray:
    """The values, with those that are whole but for rounding made whole."""
    nearest = np.rint(values)
    return np.where(abs(values - nearest) <= _WHOLE * np.maximum(abs(nearest), 1), nearest, values)


def _remainder(a: Any, b: Any) -> np.ndarray:
    quotient = snapped(a / b)
    return np.where(quotient == np.floor(quotient), 0.0, np.mod(a, b))


def _at_most(a: Any, b: Any) -> np.ndarray:
    if np.size(a) < np.size(b):  # Only the smaller array is touched.
        return a * (1 - np.copysign(_EQUAL, a)) <= b
    return a <= b * (1 + np.copysign(_EQUAL, b))


def _is_true(values: Any) -> np.ndarray:
    return (values != 0) & (values == values)


_OPERATIONS: dict[type | str, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: lambda a, b: np.floor(snapped(a / b)),
    ast.Mod: _remainder,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: lambda values: values == 0,
    ast.And: lambda *tests: reduce(np.logical_and, map(_is_true, tests)),
    ast.Or: lambda *tests: reduce(np.logical_or, map(_is_true, tests)),
    ast.LtE: _at_most,
    ast.GtE: lambda a, b: _at_most(b, a),
    ast.Lt: lambda a, b: (a < b) & ~_at_most(b, a),
    ast.Gt: lambda a, b: (a > b) & ~_at_most(a, b),
    ast.Eq: lambda a, b: _at_most(a, b) & _at_most(b, a),
    ast.NotEq: lambda a, b: ~(_at_most(a, b) & _at_most(b, a)),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "floor": lambda values: np.floor(snapped(values)),
    "ceil": lambda values: np.ceil(snapped(values)),
    "round": lambda values: np.rint(snapped(2 * values) / 2),
    "where": lambda test, yes, no: np.where(_is_true(test), yes, no),
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10")},
}


def evaluate(tree: ast.expr, values: Mapping[str, Any]) -> np.ndarray:
    """The value of a formula's tree, or of a part of it. The `values` of its names broadcast."""
    with np.errstate(all="ignore"):
        return _value(tree, values)


def _value(node: ast.expr, values: Mapping[str, Any]) -> np.ndarray:
    arguments, result = [_value(operand, values) for operand in operands(node)], None
    match node:
        case ast.Name():
            result = values[name_of(node)]
        case ast.Constant(str() as text):
            (number, unit), kind = quantity(text)
            result = float(number) * units.Unit.of(unit, kind).size
        case ast.Constant(number):
            result = number
        case ast.Call(ast.Name(name)):
            result = _OPERATIONS[name](*arguments)
        case ast.Compare(ops=operators):
            pairs = zip(operators, arguments, arguments[1:], strict=False)
            result = reduce(np.logical_and, (_OPERATIONS[type(o)](a, b) for o, a, b in pairs))
        case ast.BinOp(op=operator) | ast.UnaryOp(op=operator) | ast.BoolOp(op=operator):
            result = _OPERATIONS[type(operator)](*arguments)
    return np.asarray(result, float)
