"""A formula's design matrix: `expressions` evaluates its factors, and formulaic codes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns
from .._display import variable_name
from .._errors import InputError, carries_units, counted, shown
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord
from .expressions import Expression
from .formula import columns_in, expressions_in, parsed_terms, refuse_ignored_operators

_MOST_TERMS = 200
_FEWEST_USUAL_VALUES = 10  # of a covariate, among which one can stand out
_MOST_OUTLYING_PROPORTION = 0.2
# The gap that marks an outlier above (1) or below (-1), in ranges of the usual values.
# Real covariates often have a long upper tail.
_OUTLYING_GAPS = {1: 3.0, -1: 1.0}
_RESERVED = "Intercept"  # formulaic's name for its own first column
_STAND_IN = "\0Intercept"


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
    _units: pd.DataFrame  # `data` with each row as often as it counts, for means and spreads

    @property
    def meant_as_levels(self) -> set[str]:
        return {name for factor in self._factors for name in factor.categorical_columns}

    @cached_property
    def indicators(self) -> dict[str, Array]:
        """The columns that hold only 0 and 1, or two labels, each as 0 and 1."""
        found = {}
        for name, values in self.data.items():
            codes = values.to_numpy() if values.dtype.kind == "f" else values.cat.codes.to_numpy()
            if np.isin(codes, (0, 1)).all():
                found[str(name)] = codes
        return found

    def columns_of(self, term: str) -> list[str]:
        """Return the table's columns that one of the `terms` uses."""
        return columns_in(
            [each for each in parsed_terms(self.block, self.formula) if str(each) == term]
        )

    def refuse_doubtful_terms(self) -> None:
        """Refuse what would be coded without complaint, but hardly as it was meant."""
        refuse_ignored_operators(self.block, self.formula)
        for factor in self._factors:
            factor.refuse_other_scales(self.data)
        for name, values in self.data.items():
            if values.dtype.kind == "f" or name in self.meant_as_levels:
                continue
            levels = list(values.cat.categories)
            columns.refuse_doubtful_levels(name, levels)
            words = [level for level in levels if np.isnan(columns.to_number(level))]
            if 0 < len(words) < len(levels) / 2:
                raise InputError(
                    f"Column {shown(name)} holds {shown(words[0])} among numbers. Correct that "
                    f"value, or write C({name}) if each number is a level."
                )

    def warnings_about_outliers(self, places: pd.Index) -> list[WarningRecord]:
        """Name a value so far from the rest that it alone sets a coefficient, as 999 would."""
        warnings = []
        for term, names in self.terms.items():
            positions = _outliers_in(self.matrix[:, self.names.index(names[0])])
            if not positions.size:
                continue
            row = self.data.iloc[positions[0]]
            values = " and ".join(f"{shown(x)} is {shown(row[x])}" for x in self.columns_of(term))
            text = (
                f"In {columns.row_name(places, positions[0])}, {values}, which is so far "
                f"from the other values that it dominates the coefficient of {shown(term)}"
            )
            if positions.size > 1:
                text += f", with {counted(positions.size - 1, 'more row')} like it"
            warnings.append(
                WarningRecord(
                    Kind.COVARIATE_OUTLIER,
                    f"{text}.",
                    "If it is a typo or a code for a missing value, correct it or leave that row "
                    "out.",
                )
            )
        return warnings

    def row(self, at: Mapping[str, Any]) -> Array:
        """Return the matrix's row for these values, with other covariates at their reference."""
        return self.rows(as_row(at))[0]

    def rows(self, given: pd.DataFrame) -> Array:
        """Return the matrix for a table, with the covariates that it lacks at their reference."""
        points = self._points(given)
        for factor in self._factors:
            factor.refuse_kelvin(points, self.data)
        return self._coded_at(points)

    def rows_along(self, at: Mapping[str, Any], name: str, values: Array) -> Array:
        """Return the matrix's row for each of `values` of one numeric column, given `at`."""
        points = self._points(as_row(at)).iloc[np.zeros(len(values), dtype=int)].copy()
        points[name] = values
        return self._coded_at(points.reset_index(drop=True))

    def _points(self, given: pd.DataFrame) -> pd.DataFrame:
        reference = _reference(self._units, self._factors)
        points = reference.iloc[np.zeros(len(given), dtype=int)].set_axis(given.index)
        for name, known in self.data.items():
            if columns.has_column(given, name):
                values = columns.column(given, name)
                columns.require_filled(values, "Give a value.")
                if known.dtype.kind == "f":
                    points[name] = columns.numeric(columns.widened(values))
                else:
                    levels = list(known.cat.categories)
                    points[name] = [columns.level_of(value, levels) for value in values]
        return points

    def _coded_at(self, points: pd.DataFrame) -> Array:
        frame = _factor_frame(self._factors, self._units, points)
        return np.asarray(self._coding.get_model_matrix(frame, context={}))[:, 1:] / self.spreads


def as_row(at: Mapping[str, Any]) -> pd.DataFrame:
    """Return the values of `at=` as a table, whose one row messages call by that name."""
    return pd.DataFrame([dict(at)], index=pd.Index(["at="], name="argument"))


def _outliers_in(values: Array) -> Array:
    """Return the positions of the few values that a wide gap sets apart, the furthest first."""
    for sign, gap in _OUTLYING_GAPS.items():
        distinct, counts = np.unique(sign * values, return_counts=True)
        is_wide = np.diff(distinct) > gap * (distinct[:-1] - distinct[0])
        is_wide &= np.cumsum(counts)[:-1] >= (1 - _MOST_OUTLYING_PROPORTION) * len(values)
        is_wide[: _FEWEST_USUAL_VALUES - 1] = False
        if is_wide.any():
            beyond = counts[is_wide.argmax() + 1 :].sum()
            return np.argsort(-sign * values, kind="stable")[:beyond]
    return np.empty(0, dtype=int)


def checked_covariates(
    formulas: Mapping[str, Any], table: pd.DataFrame, members: Array
) -> dict[str, Covariates]:
    """Check and code each formula. `members` repeats each row's position by its weight."""
    found = {}
    for block, formula in formulas.items():
        if formula is None:
            continue
        used = columns_in(parsed_terms(block, formula))
        data = pd.DataFrame({name: _covariate(table, name) for name in used}, index=table.index)
        found[block] = _coded(block, formula, data, members, is_new=True)
        found[block].refuse_doubtful_terms()
    return found


def restored_covariates(
    formulas: Mapping[str, str | None], table: pd.DataFrame, members: Array
) -> dict[str, Covariates]:
    """Code each formula from saved columns, which are already floats and categories."""
    found = {}
    for block, formula in formulas.items():
        if formula is not None:
            data = table[columns_in(parsed_terms(block, formula))]
            found[block] = _coded(block, formula, data, members, is_new=False)
    return found


def _coded(
    block: str, formula: str, data: pd.DataFrame, members: Array, is_new: bool
) -> Covariates:
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    terms = parsed_terms(block, formula)
    factors = expressions_in(terms)
    # Every factor is now a ready column, which formulaic only looks up: it evaluates nothing.
    looked_up = [
        Term([Factor(_unreserved(factor.expr), eval_method="lookup") for factor in term.factors])
        for term in terms
    ]
    units = data
    if len(members) != len(data):
        units = data.iloc[members]
        for factor in factors:
            factor.evaluate(data, units)  # so that a refusal names the table's own row
    frame = _factor_frame(factors, units, data)
    if is_new:
        _check_size(block, terms, frame, len(members))
    whole = Formula([Term([Factor("1", eval_method="literal")]), *looked_up])
    coded = whole.get_model_matrix(frame.reset_index(drop=True), context={}, na_action="raise")
    # netCDF takes no control character in a name.
    coded_names = [name.replace(_STAND_IN, _RESERVED) for name in coded.columns[1:]]
    printable = ["".join(c if c.isprintable() else "?" for c in name) for name in coded_names]
    names = tuple(f"{block}[{name}]" for name in printable)
    if len(set(map(variable_name, names))) < len(coded.model_spec.column_names) - 1:
        raise InputError(f"Two columns of {block}={shown(formula)} share a name. Rename a level.")
    matrix = np.asarray(coded, dtype=float)[:, 1:]
    indicator = np.isin(matrix, (0, 1)).all(axis=0)
    spreads = np.where(indicator, 1.0, matrix[members].std(axis=0))
    if is_new:
        _check_rank(names, matrix)
    by_term = {
        str(term).replace(_STAND_IN, _RESERVED): tuple(names[i - 1] for i in indices)
        for term, indices in list(coded.model_spec.term_indices.items())[1:]
    }
    coding = (factors, coded.model_spec, units)
    return Covariates(block, formula, data, names, by_term, matrix / spreads, spreads, *coding)


def _unreserved(factor: str) -> str:
    return _STAND_IN if factor == _RESERVED else factor


def _covariate(table: pd.DataFrame, name: str) -> Any:
    values = columns.column(table, name)
    columns.require_filled(values)
    first = values.iloc[0]
    is_quantity = values.dtype == object and carries_units(first) and not isinstance(first, date)
    if values.dtype.kind in "mMc" or is_quantity:
        columns.numeric(values)  # refuses, with the remedy
    is_number = values.dtype.kind in "iuf"
    if values.dtype.kind == "O" and not isinstance(values.dtype, pd.CategoricalDtype):
        # One stray word must not turn a column of numbers into a factor.
        numbers = values.map(columns.to_number).dropna()
        is_mostly = len(numbers) > 0.8 * len(values) and numbers.nunique() > 2
        is_number = is_mostly or len(numbers) == len(values)
    if is_number:
        result = columns.numeric(columns.widened(values))
    else:
        result = columns.categories(values)
    if len(pd.unique(result)) == 1:
        raise InputError(
            f"Covariate {shown(name)} is constant ({shown(values.iloc[0])} in every row), so its "
            "effect cannot be estimated. Remove it from the formula."
        )
    return result


def _reference(data: pd.DataFrame, factors: list[Expression]) -> pd.DataFrame:
    """Return one row with the mean of each numeric column and the first level of each factor."""
    as_levels = {name for factor in factors for name in factor.categorical_columns}

    def typical(name: str) -> Any:
        if data[name].dtype.kind != "f":
            return data[name].cat.categories[0]
        if name in as_levels:
            return data[name].min()
        return data[name].mean()

    return pd.DataFrame({name: [typical(name)] for name in data}, index=["of means"])


def _factor_frame(factors: list[Expression], data: pd.DataFrame, at: pd.DataFrame) -> pd.DataFrame:
    """Return each factor's values at `at`: categories, or numbers less the reference value."""
    frame = {}
    for factor in factors:
        known = factor.evaluate(data, data)
        values = factor.evaluate(at, data)
        if factor.is_categorical or known.dtype.kind not in "iuf":
            levels = columns.categories(known).categories
            distinct = {x: columns.level_of(x, levels) for x in values.unique()}
            labels = values.map(distinct).astype(object)
            remedy = f"The levels in the data are {', '.join(map(shown, levels[:20]))}."
            problem = "is a level that the fit has not seen"
            columns.refuse_where(values, ~labels.isin(levels), problem, remedy)
            frame[_unreserved(factor.text)] = pd.Categorical(labels, levels)
        else:
            centre = factor.evaluate(_reference(data, factors), data).iloc[0]
            frame[_unreserved(factor.text)] = (values - centre).to_numpy(dtype=float)
    return pd.DataFrame(frame)


def _check_size(block: str, terms: list[Any], frame: pd.DataFrame, units: int) -> None:
    def width(values: pd.Series) -> int:
        if values.dtype.kind == "f":
            return 1
        return len(values.cat.categories) - 1

    for term in terms:
        count = np.prod([float(width(frame[_unreserved(factor.expr)])) for factor in term.factors])
        if count == 0:
            raise InputError(f"The {block} term {shown(str(term))} is constant. Remove it.")
        if count > min(_MOST_TERMS, units / 2):
            raise InputError(
                f"The {block} term {shown(str(term))} needs {count:.0f} coefficients for "
                f"{units} rows. Merge its levels. For pairs or spike trains, groups= can pool "
                "over them instead."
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
