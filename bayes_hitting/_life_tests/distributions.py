"""What the verdicts on segments share: three distributions, and intervals that span them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from .._display import listed, percent
from .._families.choice import with_distribution
from .._families.lifetime_distributions import IN_WORDS
from .._families.restored import FRAILTY, is_rate_ratio
from .._intervals import normal_critical_value
from .._nonparametric.results import BlindSpot
from .._prediction.replicates import Replicates
from .._verdict.account import SummaryTable
from .._verdict.estimates import Interval, ReportedEstimate
from .._verdict.evidence import Candidate, Evidence, ranked
from .life_estimates import RELIABILITY

REPLICATES_OF_CHECK = 199
_NOTABLE_FACTOR = 1.5  # between two lives, however uncertain they are
_APART = 2.0  # standard errors of the difference between two distributions' estimates
_LEAST_VARIANCE_RATIO = 0.25  # of the difference's variance to that of the vaguer estimate
SHAPE_LABELS = {
    "shape": "Weibull shape",
    "sd_of_log": "Lognormal sd of log",
    "k": "Inverse Gaussian k",
}


def ranked_distributions(own: Candidate) -> list[Candidate]:
    """Fit each lifetime distribution by maximum likelihood, and return them with the best first."""
    candidates = []
    for distribution in IN_WORDS:
        candidate = own
        if distribution != own.distribution:
            family = with_distribution(own.spec.family, distribution)
            candidate = Candidate(own.model._with_family(family))
        candidate.score = np.nan_to_num(candidate.maximum.loglik, nan=-np.inf)
        candidates.append(candidate)
    return ranked(candidates)


class SegmentEvidence(Evidence):
    @property
    def seen_by_the_model(self) -> BlindSpot:
        histories = self.spec.histories
        if histories is not None and histories.longest_history > 1:
            return BlindSpot.COMMON_CHANGE
        return BlindSpot.NONE

    def settle_check(self, rng: np.random.Generator) -> None:
        best = self.best
        check = best.check or best.fit._checked(Replicates(REPLICATES_OF_CHECK, rng))
        best.check = best.fit._settled(check, rng)

    def joint_estimates(self, is_reliable: bool) -> "dict[str, JointEstimate]":
        return {
            name: JointEstimate(
                model=self.own.intervals.get(name),
                level=self.question.level,
                model_is_reliable=is_reliable,
                each=self.by_each(name),
                name=name,
                own_distribution=self.own.name,
            )
            for name in self.best.intervals
        }

    def ranking(self) -> pd.DataFrame:
        rows = [(x.score, x.is_ruled_out) for x in self.rivals]
        return pd.DataFrame(rows, [x.distribution for x in self.rivals], ["loglik", "ruled_out"])


@dataclass(frozen=True)
class JointEstimate(ReportedEstimate):
    """An estimate whose interval spans those of all the distributions that are not ruled out."""

    name: str = ""
    own_distribution: str = ""

    @property
    def source(self) -> str:
        names = ", ".join(self.each)
        if self.model_is_reliable:
            return names
        return f"unreliable: {names}"

    @property
    def agree(self) -> bool | None:
        """Whether the user's own is close to the distribution that differs most from it."""
        others = [x for whose, x in self.each.items() if whose != self.own_distribution]
        if self.model is None or not others:
            return None
        centre = _on_even_scale(self.name, self.model).estimate
        furthest = max(others, key=lambda x: abs(_on_even_scale(self.name, x).estimate - centre))
        return self._are_close(self.model, furthest)

    @property
    def spread(self) -> float:
        """The log of the largest life over the smallest, or 0 if this is not a life."""
        if not _is_life(self.name):
            return 0.0
        return float(np.ptp(np.log([interval.estimate for interval in self.each.values()])))

    @property
    def depends_on_choice(self) -> bool:
        pairs = list(combinations(self.each.values(), 2))
        are_close = all(self._are_close(*pair) for pair in pairs)
        return not are_close or self.spread > np.log(_NOTABLE_FACTOR)

    def _are_close(self, first: Interval, second: Interval) -> bool:
        """Compare two estimates as Hausman does, so that the wider interval sets the allowance."""
        estimates, lowers, uppers = np.transpose(
            [_on_even_scale(self.name, interval) for interval in (first, second)]
        )
        if not np.isfinite([lowers, uppers]).all():
            return True  # the intervals already allow for anything
        sharper, vaguer = np.sort((uppers - lowers) / (2 * normal_critical_value(self.level))) ** 2
        variance = max(vaguer - sharper, _LEAST_VARIANCE_RATIO * vaguer)
        return bool(np.ptp(estimates) <= _APART * np.sqrt(variance))


def _is_life(name: str) -> bool:
    return "[" not in name and name != FRAILTY


def _on_even_scale(name: str, interval: Interval) -> Interval:
    """Return the interval on a scale where it is nearly symmetric."""
    with np.errstate(all="ignore"):
        if name.startswith(RELIABILITY):
            return Interval(*-np.log(-np.log(np.clip(interval, 1e-12, 1 - 1e-12))))
        if _is_life(name) or is_rate_ratio(name):
            return Interval(*np.log(interval))
    return interval


def _source_of(estimate: ReportedEstimate) -> str:
    if not isinstance(estimate, JointEstimate):
        return "Cox's model"
    if not estimate.is_reliable:
        return "model, unreliable"
    if len(estimate.each) == 1:
        return estimate.source
    return f"{len(estimate.each)} distributions"


def which_count(candidates: list[Candidate]) -> str:
    kept = [candidate.name for candidate in candidates if not candidate.is_ruled_out]
    dropped = [candidate.name for candidate in candidates if candidate.is_ruled_out]
    if len(kept) == 1:
        return f"The {kept[0]} distribution fits clearly better than the {listed(dropped)}."
    text = f"The model's intervals allow for the {listed(kept)} distributions"
    if dropped:
        text += f"; the data rule out the {dropped[0]}"
    return f"{text}. The estimates are the {kept[0]}'s, which fits best."


def table_with_sources(
    found: Evidence, names: Iterable[str], labels: dict[str, str]
) -> SummaryTable:
    rows = {name: found.estimates[name] for name in names}
    cells = {name: [row.reported.in_words(), _source_of(row)] for name, row in rows.items()}
    header = [f"estimate ({percent(found.question.level)} interval)", "source"]
    return SummaryTable(header, cells, SHAPE_LABELS | labels)
