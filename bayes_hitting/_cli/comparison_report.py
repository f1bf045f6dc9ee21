"""A comparison of models as the command line reports it."""

import pandas as pd

from .._api.comparison import compare
from .._api.internals import specification_of
from .._api.model import Model
from .._display import Heading, format_probability
from .._inference.mcmc.options import SamplingOptions
from .._io.report import Report
from .._laws.numerics import Seed
from .._paths import write_text

_SHOWN = ["parameters", "loglik", "aic", "pvalue", "log_evidence", "probability", "elpd_loo"]


def comparison_report(model: Model, title: str, seed: Seed, sampling: SamplingOptions) -> Report:
    table = compare(model, random_seed=seed, **sampling)
    return Report(
        title,
        details=[
            specification_of(model).overview(),
            table.filter(_SHOWN),
            "Lower aic and higher log_evidence and elpd_loo are better; pvalue tests no effect. "
            f"log_evidence has a Monte Carlo error of up to {table['log_evidence_se'].max():.1g}.",
            "Priors of the model as given:",
            model.priors,
        ],
        verdict=[Heading("Verdict"), _ranking(table)],
        record={"n": specification_of(model).rows.units, "models": table},
        save=lambda path: write_text(path, table.to_csv()),
    )


def _ranking(table: pd.DataFrame) -> str:
    if table["probability"].isna().any():
        return "The models cannot be ranked by their marginal likelihood; the warnings say why."
    best = table["probability"].idxmax()
    evidence = table["log_evidence"]
    probability_of_best = format_probability(table["probability"].max())
    is_null = evidence.index.str.startswith("no_effect")
    if not is_null.any():
        return (
            f"The most probable distribution is '{best}' (probability {probability_of_best}). "
            "'bayes-hitting fit' allows for every distribution that the data do not rule out."
        )
    gain = evidence[~is_null].max() - evidence[is_null].max()
    return (
        f"The most probable model is '{best}' (probability {probability_of_best}). "
        f"The log Bayes factor of the best model with an effect over no effect is {gain:.2f}."
    )
