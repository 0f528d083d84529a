"""The arithmetic behind the tables, on made-up times."""

import itertools

import pytest

from bench.speed.figure import Figure
from bench.speed.race import GROUPS, Patience, mean_time, ratio


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (8.2345, 0.27, "8.2 ± 0.3"),
        (8.2345, 0.0, "8.2 ± 0.2"),
        (0.97234, 0.02, "0.97 ± 0.02"),
        (10_934, 410, "10,900 ± 500"),
        (16.94, 0.96, "17 ± 1"),
        (0.42, 1.7, "0.4 ± 2"),
    ],
)
def test_a_figure_ends_at_the_digit_of_its_spread(value, spread, text):
    assert str(Figure(value, spread)) == text


def test_an_interruption_does_not_count_and_a_slow_piece_does():
    rounds = itertools.count()

    def interrupted():
        times = [1.0, 1.0, 7.0]
        times[next(rounds) // GROUPS % 3] += 100
        return times

    contestants = {"ours": lambda: interrupted, "theirs": lambda: lambda: [6.0]}
    row = ["label", mean_time("ours", 1), ratio("theirs", "ours")]
    measured = Patience().race(contestants, [row], seconds=1)
    assert measured == [["label", Figure(3, 0), Figure(2, 0)]]


def test_a_race_that_runs_out_of_time_shows_how_far_its_groups_differ():
    times = iter([[4.0], [9.0], [5.0]])
    contestants = {"ours": lambda: lambda: next(times)}
    assert Patience(0).race(contestants, [[mean_time("ours", 1)]], seconds=1) == [[Figure(5, 4)]]
