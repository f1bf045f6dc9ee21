"""Formulas: formulaic parses and codes them, and `expressions` evaluates their factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns
from .._errors import InputError, shown
from .._laws.numerics import Array
from .expressions import Expression

BLOCKS = ("drift", "effect", "noise")
_MOST_TERMS = 200


@dataclass(frozen=True, eq=False)
class Covariates:
    """One formula's design matrix: zero at the reference point, and in units of its spread."""

    block: str
    formula: str
    data: pd.DataFrame  # the columns used, as floats or categories
    names: tuple[str, ...]
    terms: dict[str, tuple[str, ...]]  # the coefficients of each term
    matrix: Array
    spreads: Array
    _factors: list[Expression]
    _coding: Any

    def row(self, at: Mapping[str, Any]) -> Array:
        """The matrix's row for a unit with these values, and the reference for the others."""
        point = _reference(self.data, self._factors)
        given = pd.DataFrame([dict(at)], index=pd.Index(["at="], name="argument"))
        for name in self.data:
            if columns.has_column(given, name):
                value = columns.column(given, name)
                columns.require_filled(value, "Give a value.")
                is_number = self.data[name].dtype.kind == "f"
                point[name] = columns.numeric(value) if is_number else columns.label(value.iloc[0])
        frame = _factor_frame(self._factors, self.data, point.set_axis(given.index))
        return np.asarray(self._coding.get_model_matrix(frame, context={}))[0, 1:] / self.spreads


def build_covariates(block: str, formula: Any, table: pd.DataFrame) -> Covariates:
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    terms = _parse(block, formula)
    sources = {factor.expr: factor for term in terms for factor in term.factors}
    factors = [
        Expression(text, is_name=factor.eval_method == Factor.EvalMethod.LOOKUP)
        for text, factor in sources.items()
    ]
    used = dict.fromkeys(name for factor in factors for name in factor.columns)
    data = pd.DataFrame({name: _covariate(table, name) for name in used}, index=table.index)

    # Every factor is now a ready column, which formulaic only looks up: it evaluates nothing.
    looked_up = [Term([Factor(f.expr, eval_method="lookup") for f in t.factors]) for t in terms]
    frame = _factor_frame(factors, data, data)
    _check_size(block, terms, frame)
    coded = Formula([Term([Factor("1", eval_method="literal")]), *looked_up]).get_model_matrix(
        frame.reset_index(drop=True), context={}, na_action="raise"
    )
    # netCDF takes no slash or control character in a name.
    printable = ["".join(c if c.isprintable() else "?" for c in x) for x in coded.columns[1:]]
    names = tuple(f"{block}[{name.replace('/', '|')}]" for name in printable)
    if len(set(names)) < len(names):
        raise InputError(f"Two columns of {block}={shown(formula)} share a name. Rename a level.")
    matrix = np.asarray(coded, dtype=float)[:, 1:]
    indicator = np.isin(matrix, (0, 1)).all(axis=0)
    spreads = np.where(indicator, 1.0, matrix.std(axis=0))
    _check_rank(names, matrix)
    by_term = {
        str(term): tuple(names[i - 1] for i in indices)
        for term, indices in list(coded.model_spec.term_indices.items())[1:]
    }
    return Covariates(
        block, formula, data, names, by_term, matrix / spreads, spreads, factors, coded.model_spec
    )


def _parse(block: str, formula: Any) -> list[Any]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    example = "Write one such as 'dose + C(site)', with `backticks` around a name with spaces."
    if not isinstance(formula, str):
        raise InputError(f"{block} must be a formula in a string, not {shown(formula)}. {example}")
    if len(formula) > 2000 or formula.count("*") + formula.count("^") > 12:
        raise InputError(f"{block}={shown(formula)} is too long. Compute its columns beforehand.")
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, ValueError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{block}={shown(formula)} is not a valid formula. {example}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"{block}={shown(formula)} must have a right-hand side only. {example}")
    terms = [term for term in parsed if str(term) != "1"]
    if len(terms) == len(parsed):
        raise InputError(
            f"{block}={shown(formula)} removes the intercept, but the base parameters are the "
            "intercept. Take out the '0 +' or '- 1'."
        )
    if not terms:
        raise InputError(f"{block}={shown(formula)} names no column. Leave {block} out instead.")
    return terms


def _covariate(table: pd.DataFrame, name: str) -> Any:
    values = columns.column(table, name)
    columns.require_filled(values)
    if values.dtype.kind in "mMc":
        columns.numeric(values)  # refuses, with the remedy
    is_number = values.dtype.kind in "iuf"
    if values.dtype.kind == "O" and not isinstance(values.dtype, pd.CategoricalDtype):
        # One stray word must not turn a column of numbers into a factor.
        numbers = values.map(columns.to_number).dropna()
        is_number = len(numbers) == len(values) or (
            len(numbers) > 0.8 * len(values) and numbers.nunique() > 2
        )
    result = columns.numeric(values) if is_number else columns.categories(values)
    if len(pd.unique(result)) == 1:
        raise InputError(
            f"Covariate {shown(name)} is constant ({shown(values.iloc[0])} in every row), so its "
            "effect cannot be estimated. Remove it from the formula."
        )
    return result


def _reference(data: pd.DataFrame, factors: list[Expression]) -> pd.DataFrame:
    """One row that holds the mean of each numeric column and the first level of each factor."""
    as_levels = {name for factor in factors for name in factor.categorical_columns}

    def typical(name: str) -> Any:
        if data[name].dtype.kind != "f":
            return data[name].cat.categories[0]
        return data[name].min() if name in as_levels else data[name].mean()

    return pd.DataFrame({name: [typical(name)] for name in data}, index=["of means"])


def _factor_frame(factors: list[Expression], data: pd.DataFrame, at: pd.DataFrame) -> pd.DataFrame:
    """Each factor's values at some rows: categories, or numbers less the reference value."""
    frame = {}
    for factor in factors:
        known, values = factor.evaluate(data, data), factor.evaluate(at, data)
        if factor.is_categorical or known.dtype.kind not in "iuf":
            levels = columns.categories(known).categories
            labels = values.map(columns.label).astype(object)
            if (unseen := ~labels.isin(levels).to_numpy()).any():
                remedy = f"The levels in the data are {', '.join(map(shown, levels[:20]))}."
                columns.refuse(values, unseen, "is a level that the fit has not seen", remedy)
            frame[factor.text] = pd.Categorical(labels, levels)
        else:
            centre = factor.evaluate(_reference(data, factors), data).iloc[0]
            frame[factor.text] = (values - centre).to_numpy(dtype=float)
    return pd.DataFrame(frame)


def _check_size(block: str, terms: list[Any], frame: pd.DataFrame) -> None:
    def width(values: pd.Series) -> int:
        return 1 if values.dtype.kind == "f" else len(values.cat.categories) - 1

    for term in terms:
        count = np.prod([float(width(frame[factor.expr])) for factor in term.factors])
        if count == 0:
            raise InputError(f"The {block} term {shown(str(term))} is constant. Remove it.")
        if count > min(_MOST_TERMS, len(frame) / 2):
            raise InputError(
                f"The {block} term {shown(str(term))} needs {count:.0f} coefficients for "
                f"{len(frame)} rows. Merge its levels, or pool over them with groups=."
            )


def _check_rank(names: tuple[str, ...], matrix: Array) -> None:
    spread = matrix.std(axis=0)
    for name, column, sd in zip(names, matrix.T, spread, strict=True):
        if sd <= 1e-12 * np.abs(column).max():
            raise InputError(
                f"{shown(name)} is constant in these data. Remove it from the formula."
            )
    scaled = (matrix - matrix.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    involved = (np.abs(axes[:, variances < 1e-10]) > 1e-3).any(axis=1)
    if involved.any():
        listed = ", ".join(shown(name) for name, bad in zip(names, involved, strict=True) if bad)
        raise InputError(
            f"These covariates are collinear, so their effects cannot be told apart: {listed}. "
            "Remove one of them."
        )
