"""Every kind of warning, and the results that it bears on. See docs/reference/warnings.md."""

from enum import Flag, StrEnum, auto
from typing import Self


class Results(Flag):
    """What a warning can bear on. Whatever is computed from a fit inherits that fit's warnings."""

    MODEL_FREE = auto()  # the test and the estimates that need no model
    ESTIMATE = auto()  # the MLE or the MAP
    LIKELIHOOD_RATIO_TEST = auto()
    POSTERIOR = auto()
    PARAMETERS = auto()  # the parameters themselves, rather than the effect that they imply
    BAYES_FACTOR = auto()
    CHECK = auto()
    PREDICTION = auto()  # an effect, a response, a prediction or a life

    OF_DRAWS = POSTERIOR | PARAMETERS | BAYES_FACTOR
    OF_MODEL = ESTIMATE | LIKELIHOOD_RATIO_TEST | OF_DRAWS | CHECK | PREDICTION
    ALL = OF_MODEL | MODEL_FREE


class Kind(StrEnum):
    """What a warning is about. Programs and saved fits hold these values, so they never change."""

    bears_on: Results

    def __new__(cls, value: str, bears_on: Results = Results.ALL) -> Self:
        kind = str.__new__(cls, value)
        kind._value_ = value
        kind.bears_on = bears_on
        return kind

    # How a table was understood.
    COMPETING_EVENTS = "competing_events"
    COARSE_CLOCK = "coarse_clock"
    ROWS_LEFT_OUT = "rows_left_out"
    COVARIATE_OUTLIER = "covariate_outlier"
    WRONG_DESIGN = "wrong_design"
    NOTHING_BEFORE = "nothing_before"
    UNCLASSIFIED = "unclassified"  # from an earlier release, or a table that kept only the text

    # Maintenance.
    MINIMAL_REPAIR = "minimal_repair"
    TIED_FAILURES = "tied_failures"

    # Spike trains.
    DUPLICATE_EVENTS = "duplicate_events"
    OVERLAPPING_WINDOWS = "overlapping_windows"
    UNSTEADY_BASELINE = "unsteady_baseline", Results.MODEL_FREE
    NO_BASELINE = "no_baseline", Results.MODEL_FREE
    LATER_PHASE = "later_phase", Results.MODEL_FREE

    # The methods that need no model.
    FEW_EVENTS = "few_events", Results.MODEL_FREE
    COARSE_TIMES = "coarse_times", Results.MODEL_FREE
    EVENTS_AT_INTERVENTION = "events_at_intervention", Results.MODEL_FREE
    NO_HAZARD_RATIO = "no_hazard_ratio", Results.MODEL_FREE
    MONOTONE_LIKELIHOOD = "monotone_likelihood", Results.MODEL_FREE
    NO_RESTRICTED_MEANS = "no_restricted_means", Results.MODEL_FREE
    UNUSABLE_HORIZON = "unusable_horizon", Results.MODEL_FREE
    INCOMPLETE_ADJUSTMENT = "incomplete_adjustment", Results.MODEL_FREE

    # The model.
    ROUNDED_TIMES = "rounded_times"
    MISFIT = "misfit", Results.OF_MODEL
    FAILED_CHECK = "failed_check", Results.OF_MODEL
    DISAGREEMENT = "disagreement", Results.OF_MODEL
    DISTRIBUTION_RULED_OUT = "distribution_ruled_out", Results.OF_MODEL
    NO_DISTRIBUTION_FITS = "no_distribution_fits", Results.OF_MODEL
    NUMERICAL_ERROR = "numerical_error", Results.OF_MODEL
    LARGE_BACKGROUND = "large_background", Results.PARAMETERS

    # Maxima and tests.
    NOT_CONVERGED = "not_converged", Results.ESTIMATE
    BOUNDARY = "boundary", Results.ESTIMATE
    WEAKLY_IDENTIFIED = "weakly_identified", Results.ESTIMATE
    SECOND_MAXIMUM = "second_maximum", Results.ESTIMATE
    INTERVAL_NOT_FOUND = "interval_not_found", Results.ESTIMATE
    UNRELIABLE_TEST = "unreliable_test", Results.LIKELIHOOD_RATIO_TEST
    FAILED_REFITS = "failed_refits", Results.LIKELIHOOD_RATIO_TEST
    MISSPECIFIED_STUDY = "misspecified_study", Results.LIKELIHOOD_RATIO_TEST

    # Sampling.
    DIVERGENCES = "divergences", Results.OF_DRAWS
    R_HAT = "r_hat", Results.OF_DRAWS
    LOW_ESS = "low_ess", Results.OF_DRAWS
    MISSED_MODE = "missed_mode", Results.OF_DRAWS
    SEVERAL_MODES = "several_modes", Results.OF_DRAWS
    FITTED_TIES = "fitted_ties", Results.OF_DRAWS
    PRIOR_CONFLICT = "prior_conflict", Results.OF_DRAWS
    UNUSED_PRIOR = "unused_prior", Results.OF_DRAWS
    IMPRECISE_EVIDENCE = "imprecise_evidence", Results.BAYES_FACTOR
    UNRELIABLE_LOO = "unreliable_loo", Results.POSTERIOR

    # Predictions.
    EXTRAPOLATION = "extrapolation", Results.PREDICTION
    CURE_NOT_IDENTIFIED = "cure_not_identified", Results.PREDICTION
    RESPONSE_FROM_MODEL_ALONE = "response_from_model_alone", Results.PREDICTION
    TOO_FEW_UNITS = "too_few_units", Results.PREDICTION


# The gravest first.
ABOUT_CONVERGENCE = (
    Kind.NOT_CONVERGED,
    Kind.MISSED_MODE,
    Kind.R_HAT,
    Kind.DIVERGENCES,
    Kind.LOW_ESS,
)
