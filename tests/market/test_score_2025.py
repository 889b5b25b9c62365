import csv

import numpy as np
import pytest

from gridflock.market.score import interval_scores

SQUARE = np.tile([5.0, -5.0, 0.0], 11)  # Of 10 kW, so errors are over (10 / 3 + 10) / 2.


@pytest.mark.parametrize(
    ("response", "score"),
    [
        (SQUARE, 1),
        (np.roll(SQUARE, 1), 1),
        (np.roll(SQUARE, 2), 0),
        (0.8 * SQUARE, 0.9),
        (0 * SQUARE, 0.5),
        (SQUARE + 10, -0.5),
    ],
)
def test_by_hand(response, score):
    assert interval_scores(SQUARE[:30], response, np.full(30, 10.0)) == pytest.approx([score])


@pytest.mark.parametrize(
    ("gain", "late", "score"), [(0.8, 0, 0.874), (1, 1, 1), (1, 3, 0.798), (0, 0, 0.369)]
)
def test_a_day_of_regd_matches_a_separate_scorer(real_data, gain, late, score):
    with (real_data / "workplace" / "signal.csv").open() as file:
        signal = np.array([float(row["signal"]) for row in csv.DictReader(file)])[::5]
    asked = signal[: 23 * 360]
    scores = interval_scores(asked, gain * np.roll(signal, late), np.ones(asked.size))
    assert scores.mean() == pytest.approx(score, abs=0.003)
