import numpy as np

from bayes_hitting._prediction import response as episodes


def test_episodes_come_in_order_of_time(rng):
    def found(*levels):
        logs = np.repeat(levels, 4) + rng.normal(0, 0.05, (1000, 4 * len(levels)))
        if not (clear := episodes.clear_episodes(logs)):
            return None
        first = clear[0]
        return first.sign, *map(np.median, episodes.span_in_each_draw(logs, first))

    assert found(0, 0.02, 0) is None
    assert found(0, -1, 2, 0) == (-1, 4, 8)  # an inhibition before its rebound
    assert found(-0.3, 0, 2, 2, 0) == (-1, 0, 4)  # however small it is


def test_flat_windows_beside_a_sharp_peak_do_not_start_the_response(rng):
    """They are known so well that they, and not the peak, make the clearest run of windows."""
    ratios, spreads = [1.5] * 7 + [20], [0.01] * 7 + [0.3]
    draws = rng.normal(np.log(ratios), spreads, (2000, 8))
    (episode,) = episodes.clear_episodes(draws)
    starts, _ = episodes.span_in_each_draw(draws, episode)
    assert set(starts) == {7}
