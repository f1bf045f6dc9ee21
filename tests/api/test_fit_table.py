"""Named fits side by side."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import sample, warnings_allowed

BULBS = bh.datasets.light_bulbs()


def bulbs(table=BULBS, design="scheduled", **settings):
    return bh.Model(table, design=design, **settings)


def test_the_variants_by_map_are_those_that_map_gives():
    with warnings_allowed():
        table = bh.compare(bulbs(variance="free"), method="map")
    assert list(table.index) == ["free", "equal", "proportional", "no_effect"]
    with warnings_allowed():
        fits = {name: bulbs(variance=name).map() for name in table.index[:3]}
        named = bh.compare(fits)
    np.testing.assert_allclose(table[:3], named[table.columns], rtol=1e-4)
    fit = fits["proportional"]
    expected = [*fit.params, fit.aic, fit.aic + 3 * (np.log(64) - 2)]
    assert list(named.loc["proportional", [*fit.params.index, "aic", "bic"]]) == pytest.approx(
        expected
    )
    assert table.drift_ratio["no_effect"] == 1

    ax = bh.plots.estimates(fits).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(fits)
    plt.close("all")


@pytest.mark.both_stacks
@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_posteriors_are_compared_as_arviz_compares_them():
    fits = {name: sample(bulbs(variance=name)) for name in ("equal", "proportional")}
    ours = bh.compare(fits)
    exactly = {} if az.__version__.startswith("0.") else {"round_to": "none"}
    theirs = az.compare({name: fit.idata for name, fit in fits.items()}, **exactly).loc[ours.index]
    np.testing.assert_allclose(ours.elpd_diff, theirs.elpd_diff.abs(), atol=1e-6)
    np.testing.assert_allclose(ours.dse, theirs.dse, rtol=0.01)
    assert ours.dse.max() > 0


def test_counts_compare_as_repeated_rows():
    counted = BULBS.groupby(list(BULBS), dropna=False).size().reset_index(name="n")
    with warnings_allowed():
        tables = [bh.compare(x, method="map") for x in (bulbs(), bulbs(counted, weights="n"))]
    np.testing.assert_allclose(*tables, rtol=1e-4)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: bulbs(BULBS[1:]).map(), "64 and 63 rows"),
        (lambda: bulbs(BULBS * [2, 2, 1]).map(), "row 0 differs"),
        (lambda: bulbs(resolution=0.01).map(), "resolution="),
        (lambda: bulbs(BULBS.dropna(), "conditional").map(), "scheduled and conditional"),
        (bulbs, "'b' is a Model"),
    ],
)
def test_fits_of_different_data_are_refused(other, message):
    with warnings_allowed(), pytest.raises(bh.InputError, match=message):
        bh.compare({"a": bulbs().map(), "b": other()})


def test_only_posteriors_need_their_rows_in_one_order():
    models = {"a": bulbs(variance="equal"), "b": bulbs(BULBS[::-1], variance="equal", threshold=10)}
    table = bh.compare({name: model.map() for name, model in models.items()})
    assert table.loglik["a"] == pytest.approx(table.loglik["b"])
    assert list(table.threshold) == [1, 10]
    with pytest.raises(bh.InputError, match="different orders"):
        bh.compare({name: sample(model) for name, model in models.items()})
