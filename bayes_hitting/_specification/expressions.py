"""A formula's factor, such as log(dose), interpreted without running any of it as code."""

import ast
import keyword
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns
from .._errors import InputError, shown
from .._laws.numerics import Array

_KELVIN_PER_EV = 11604.518
_ZERO_CELSIUS = 273.15
_MOST_HOTTER = 25.0  # degrees
_SCALE_LETTER = r"(\b|_|deg(rees?)?|temp(erature)?|^t){}(\b|_)"
_CELSIUS = re.compile("celsius|centigrade|" + _SCALE_LETTER.format("c"), re.IGNORECASE)
_OTHER_SCALE = re.compile("kelvin|fahr|rankine|" + _SCALE_LETTER.format("[kf]"), re.IGNORECASE)
# Inside a function, formulaic takes such a name for Python's keyword, unless it bears a mark.
_QUOTED_KEYWORD = re.compile(f"`({'|'.join(keyword.kwlist)})`")
KEYWORD_MARK = "\u2063"


def _arrhenius(celsius: Any) -> Any:
    """Return -1 / kT, whose coefficient is an activation energy in eV."""
    return -_KELVIN_PER_EV / np.where(celsius > -_ZERO_CELSIUS, celsius + _ZERO_CELSIUS, np.nan)


def _doubt_about_scale(argument: Array, column: pd.Series) -> str:
    """Say why the argument of arrhenius(), made from this column, may not be in Celsius."""
    name = str(column.name)
    if np.allclose(argument, column):
        is_hot = column.min() >= _ZERO_CELSIUS and not _CELSIUS.search(name)
        if is_hot or _OTHER_SCALE.search(name):
            return (
                f"column {shown(name)} may be on another scale. If so, convert it. If not, name it "
                "'celsius'."
            )
        return ""
    shift = argument - column.to_numpy()
    is_kelvin = np.allclose(shift, _ZERO_CELSIUS, atol=1)
    is_heated = argument.min() >= _ZERO_CELSIUS and (shift > 0).all()
    is_converted_twice = _CELSIUS.search(name) and np.allclose(shift, -_ZERO_CELSIUS, atol=1)
    if is_kelvin or is_heated or is_converted_twice:
        return (
            f"converts them to kelvin itself. Its argument here runs from {argument.min():g} to "
            f"{argument.max():g}. If column {shown(name)} is in Celsius, pass it unchanged. "
            "If the argument is right, compute it beforehand, as a column 'celsius'."
        )
    return ""


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": lambda x: x,
    "arrhenius": _arrhenius,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
}
_STATEFUL = ("center", "scale")
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}


class Expression:
    def __init__(self, text: str, is_name: bool) -> None:
        self.text = text
        self.columns: list[str] = []
        self._quoted: dict[str, str] = {}
        try:
            source = re.sub(r"`([^`]*)`", self._unquote, text)
            tree: ast.expr = ast.Name(text)
            if not is_name:
                tree = ast.parse(source.strip(), mode="eval").body
            self.is_categorical = _called(tree) == "C"
            self._tree = tree.args[0] if self.is_categorical else tree  # type: ignore[attr-defined]
            self._check(self._tree)
        except (SyntaxError, RecursionError):
            raise self._refusal() from None
        if not self.columns:
            raise self._refusal()
        self.categorical_columns = self.columns if self.is_categorical else []

    def evaluate(self, at: pd.DataFrame, data: pd.DataFrame) -> pd.Series:
        """Evaluate the factor at `at`. `center` and `scale` take their constants from `data`."""
        if isinstance(self._tree, ast.Name):
            return at[self.columns[0]]
        for name in self.columns:
            if data[name].dtype.kind != "f":
                raise InputError(f"{shown(self.text)} needs numbers, but {shown(name)} holds text.")
        with np.errstate(all="ignore"):
            values = pd.Series(self._compute(self._tree, at, data), at.index, name=self.text)
        problem = f"makes {shown(self.text)} infinite or undefined"
        remedy = "Change the transform or the value."
        columns.refuse_where(at[self.columns[0]], ~np.isfinite(values), problem, remedy)
        return values

    def refuse_other_scales(self, data: pd.DataFrame) -> None:
        """Refuse a temperature not in Celsius, which fits as well but gives a wrong energy."""
        for argument, name in self._temperatures():
            if doubt := _doubt_about_scale(self._compute(argument, data, data), data[name]):
                raise InputError(f"arrhenius() takes degrees Celsius, and {doubt}")

    def refuse_kelvin(self, at: pd.DataFrame, data: pd.DataFrame) -> None:
        """Refuse a new temperature that is far hotter than the data's, as one in kelvin is."""
        for argument, name in self._temperatures():
            hottest = self._compute(argument, data, data).max()
            is_hot = self._compute(argument, at, data) > max(_ZERO_CELSIUS, hottest + _MOST_HOTTER)
            problem = "is far above every tested temperature, and may be in kelvin"
            remedy = (
                "Give it on the scale of the data. To extrapolate so far upward, fit "
                f"I(-{_KELVIN_PER_EV} / (celsius + {_ZERO_CELSIUS})) in place of arrhenius()."
            )
            columns.refuse_where(at[name], is_hot, problem, remedy)

    def _temperatures(self) -> Iterator[tuple[ast.expr, str]]:
        """Yield the argument of each arrhenius(), and the first column that it uses."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Call) and _called(node) == "arrhenius":
                names = [x.id for x in ast.walk(node.args[0]) if isinstance(x, ast.Name)]
                known = [name for x in names if (name := self._quoted.get(x, x)) in self.columns]
                if known:
                    yield node.args[0], known[0]

    def _unquote(self, match: re.Match[str]) -> str:
        stand_in = f"__quoted_{len(self._quoted)}"
        self._quoted[stand_in] = match[1]
        return stand_in

    def _refusal(self) -> InputError:
        return InputError(
            f"{shown(self.text)} is not allowed in a formula. Use columns, arithmetic inside "
            f"I(), and these functions of one argument: C, {', '.join([*_FUNCTIONS, *_STATEFUL])}. "
            "Put `backticks` around a name with dots or spaces, and compute anything else as a "
            "column beforehand."
        )

    def _check(self, node: ast.expr) -> None:
        match node:
            case ast.Name(name):
                self.columns.append(self._quoted.get(name, name))
            case ast.Constant(int() | float() as number) if abs(number) < 1e300:
                pass
            case ast.UnaryOp(ast.USub(), operand):
                self._check(operand)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                self._check(left)
                self._check(right)
            case ast.Call(_, [argument]) if _called(node) in (*_FUNCTIONS, *_STATEFUL):
                self._check(argument)
            case _:
                raise self._refusal()

    def _compute(self, node: Any, at: pd.DataFrame, data: pd.DataFrame) -> Any:
        match node:
            case ast.Name(name):
                return at[self._quoted.get(name, name)].to_numpy(dtype=float)
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.UnaryOp(_, operand):
                return -self._compute(operand, at, data)
            case ast.BinOp(left, operator, right):
                operands = (self._compute(side, at, data) for side in (left, right))
                return _OPERATORS[type(operator)](*operands)
        function = _called(node)
        value = self._compute(node.args[0], at, data)
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](value)
        if at is data:
            known = value
        else:
            known = self._compute(node.args[0], data, data)
        centred = value - np.mean(known)
        if function == "scale":
            return centred / np.std(known, ddof=1)
        return centred


def marked(formula: str) -> str:
    return _QUOTED_KEYWORD.sub(rf"`\1{KEYWORD_MARK}`", formula)


def respelt(formula: str) -> dict[str, str]:
    """Map each call or sum in a formula, as it was typed, to formulaic's spelling of it."""
    from formulaic import Formula
    from formulaic.parser.algos.tokenize import tokenize

    typed = [token.token for token in tokenize(formula) if token.kind is token.Kind.PYTHON]
    theirs = (list(Formula(marked(f"{{{text}}}")))[-1].factors[0].expr for text in typed)
    return {text: x.replace(KEYWORD_MARK, "") for text, x in zip(typed, theirs, strict=True)}


def _called(node: ast.expr) -> str:
    """Return the name in f(x) or np.f(x), or the empty string for anything else."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), [_], []):
            return name
    return ""
