from dataclasses import astuple

import numpy as np
import pytest

from gridflock.market.score import score_hour

# An hour and five minutes either side, of noise: it resembles itself at no shift but the true one.
NOISE = np.random.default_rng(0).uniform(-1, 1, 420)
SIGNAL = NOISE[30:390]


@pytest.mark.parametrize("saturated", [False, True])
@pytest.mark.parametrize(
    ("gain", "expected"), [(1, (1, 1, 1, 1)), (0.8, (2.8 / 3, 1, 1, 0.8)), (0, (0, 0, 0, 0))]
)
def test_perfect_weak_and_absent_responses(gain, expected, saturated):
    signal = np.sign(SIGNAL)  # So that no sample is nearer to the response 10 s later.
    if saturated:
        signal[60:150] = 1
    assert astuple(score_hour(signal, gain * signal)) == pytest.approx(expected)


@pytest.mark.parametrize(("late_s", "delay"), [(10, 1), (20, 29 / 30), (60, 5 / 6), (100, 0.7)])
def test_a_late_response_correlates_fully_and_loses_delay_beyond_the_first_10_s(late_s, delay):
    response = NOISE[30 - late_s // 10 :][:390]
    score = score_hour(SIGNAL, response)
    assert (score.correlation, score.delay) == pytest.approx((1, delay))


@pytest.mark.parametrize(
    ("late_s", "delay", "precision"), [(10, 1, 1), (20, 29 / 30, 28 / 30), (30, 28 / 30, 26 / 30)]
)
def test_precision_forgives_the_first_10_s_of_a_late_square_wave(late_s, delay, precision):
    # Each window of thirty samples has one step. Each further 10 s makes one sample wrong, by 2.
    wave = np.where((np.arange(400) + 15) // 30 % 2, 1.0, -1.0)
    score = score_hour(wave[late_s // 10 :][:360], wave[:390])
    assert astuple(score) == pytest.approx(((1 + delay + precision) / 3, 1, delay, precision))


def test_a_flat_signal_is_judged_by_slope():
    drifting = 1 + 0.25 * (np.arange(30) - 14.5) / 30
    assert score_hour(np.ones(30), drifting).correlation == pytest.approx(0.75, abs=0.01)


def test_gaps_are_left_out_and_an_hour_without_a_request_has_no_score():
    signal = np.where(np.arange(360) // 50 == 2, np.nan, SIGNAL)
    assert score_hour(signal, signal).score == pytest.approx(1)
    assert score_hour(np.zeros(360), np.zeros(360)) is None
