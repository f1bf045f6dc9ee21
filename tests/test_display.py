import bayes_hitting as bh

from .conftest import TABLE_1, warnings_allowed


def test_words(posterior, monkeypatch):
    from bayes_hitting._display import format_probability

    assert list(map(format_probability, [1e-4, 0.25, 0.9996])) == [
        "below 0.001",
        "0.25",
        "above 0.999",
    ]
    assert format_probability(1, draws=100) == "above 0.970"
    monkeypatch.setenv("COLUMNS", "80")
    assert max(map(len, f"{posterior}\n{posterior.predict(5)}".splitlines())) < 80
    with warnings_allowed():
        size = bh.sample_size(TABLE_1, replicates=50, random_seed=1, progressbar=False)
    assert f"{size} {size.power:.1f}" == f"{size.n} {size.power.power:.1f}"
