"""Read a table of pairs into an `Observed`, under any of the three designs of pairs."""

from . import columns, tables, times
from .counts import without_empty_rows
from .identifiers import refuse_repeated_units
from .observed import CovariatesIn, Observed, refuse_outcomes
from .pairs import PairArguments, Sampling, validated_rows
from .summary_rows import refuse_summary_rows


def observed_pairs(
    data: object, design: Sampling, names: PairArguments, covariates_in: CovariatesIn
) -> Observed:
    table, places = without_empty_rows(tables.as_table(data), names.weights)
    refuse_summary_rows(table)
    covariates = covariates_in(table)
    rows, warnings = validated_rows(table, names, design, covariates)
    outcomes = [names.r, names.event or "event", names.r_max]
    if not design.takes_s_as_given:
        outcomes.append(names.s)
    refuse_outcomes(covariates, outcomes)
    if not design.at_random_moment:  # otherwise one unit may well give many intervals
        remedy = "If they are separate units, such as two eyes, give groups={}."
        refuse_repeated_units(table, [names.s, *outcomes, *covariates], remedy)
    timed = [columns.column(table, x) for x in (names.s, names.r, names.r_max) if x is not None]
    unit = times.common_unit(timed) or times.noted_unit(table, rows.total.max())
    return Observed(table, places, rows, warnings, unit)
