"""What the command line reports of `compare`."""

from typing import Any

import pandas as pd

from .._display import Heading, probability
from .._laws.numerics import Seed
from .._paths import write_text
from .findings import Findings
from .model import Model, compare
from .overview import overview


def comparison_report(model: Model, title: str, seed: Seed, sampling: dict[str, Any]) -> Findings:
    table = compare(model, random_seed=seed, **sampling)
    return Findings(
        title,
        details=[
            overview(model._spec),
            table.drop(columns=["log_evidence_se", "elpd_loo_se"]),
            "Lower aic and higher log_evidence and elpd_loo are better; pvalue tests no effect. "
            f"log_evidence has a Monte Carlo error of up to {table['log_evidence_se'].max():.1g}.",
            "Priors of the model as given:",
            model.priors,
        ],
        verdict=[Heading("Verdict"), _ranking(table)],
        record={"n": model._spec.rows.n, "models": table},
        save=lambda path: write_text(path, table.to_csv()),
    )


def _ranking(table: pd.DataFrame) -> str:
    if table["probability"].isna().any():
        return "The models cannot be ranked by their evidence; the warnings say why."
    best, evidence = table["probability"].idxmax(), table["log_evidence"]
    chance = probability(table["probability"].max())
    is_null = evidence.index.str.startswith("no_effect")
    gain = evidence[~is_null].max() - evidence[is_null].max()
    return (
        f"The most probable model is '{best}' (probability {chance}). "
        f"The log Bayes factor of the best model with an effect over no effect is {gain:.2f}. This "
        "ranks the models; 'bayes-hitting fit' checks whether one fits."
    )
