import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate

from bayes_hitting._laws.clock import CovariateHistories

STARTS = [[0.0, 1.0, 2.5], [0.0], [0.0, 0.5]]
SPEEDS = [[2.0, 0.25, 3.0], [7.0], [0.5, 1.5]]
HISTORIES = CovariateHistories(np.concatenate(STARTS), np.array([0, 0, 0, 1, 2, 2]))
PATH = np.array([0, 0, 0, 0, 0, 1, 2, 2, 2])
ENTRY = np.array([0.0, 0.0, 0.5, 1.0, 3.0, 2.0, 0.0, 0.2, 0.0])
TIME = np.array([1.0, 4.0, 2.0, 0.5, 1.0, 1.0, 0.0, 5.0, 0.5])


def speed_at(moment, history):
    """A window holds its end."""
    return SPEEDS[history][max(np.searchsorted(STARTS[history], moment) - 1, 0)]


@pytest.fixture(scope="module")
def by_quadrature():
    return [
        integrate.quad(speed_at, entry, entry + time, args=(history,), points=STARTS[history])[0]
        for history, entry, time in zip(PATH, ENTRY, TIME, strict=True)
    ]


@pytest.mark.parametrize("as_graph", [False, True])
def test_the_reading_is_the_integral_of_the_speed(as_graph, by_quadrature, interpreted):
    given = pt.as_tensor if as_graph else np.asarray
    clock = HISTORIES.clock(given(np.concatenate(SPEEDS)), PATH, ENTRY)
    found = [clock.reading(given(TIME)), clock.log_speed(given(TIME))]
    reading, log_speed = (x.eval() for x in found) if as_graph else found
    np.testing.assert_allclose(reading, by_quadrature)
    np.testing.assert_allclose(np.exp(log_speed), list(map(speed_at, ENTRY + TIME, PATH)))


def test_time_until_undoes_the_reading(by_quadrature):
    clock = HISTORIES.clock(np.concatenate(SPEEDS), PATH, ENTRY)
    np.testing.assert_allclose(clock.time_until(np.array(by_quadrature)), TIME)


def test_a_passage_gives_the_same_reading(by_quadrature):
    speeds = np.concatenate(SPEEDS)
    (first, last), (in_first, in_last), widths = HISTORIES.passage(PATH, ENTRY, TIME)
    between = [speeds[a + 1 : b] @ widths[a + 1 : b] for a, b in zip(first, last, strict=True)]
    reading = speeds[first] * in_first + between + speeds[last] * in_last
    np.testing.assert_allclose(reading, by_quadrature)
