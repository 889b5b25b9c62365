"""PJM's performance scores: the classic one with its three parts, and that of October 2025."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]

SAMPLE_S = 10
WINDOW = 30  # Samples in five minutes, which is also the longest shift.
_DELAY_SCORES = 1 - np.maximum(np.arange(WINDOW + 1) - 1, 0) / WINDOW  # The first 10 s are free.
_FLAT = 1e-6  # Of the hour's mean absolute signal.


@dataclass(frozen=True, slots=True)
class Score:
    score: float
    # Only the classic score has parts.
    correlation: float | None = None
    delay: float | None = None
    precision: float | None = None


def score_hour(signal: Array, response: Array) -> Score | None:
    """Score samples 10 s apart, NaN where there are none. Returns None if nothing was asked.

    `signal` covers whole five-minute windows. `response` may run on for a further 300 s, so that a
    late answer to the last window is seen too.
    """
    asked = ~np.isnan(signal)
    scale = float(np.abs(signal[asked]).mean()) if asked.any() else 0.0
    if scale == 0:
        return None
    padded = np.full(signal.size + WINDOW, np.nan)
    padded[: response.size] = response[: padded.size]
    # Each sample is compared with the response then and 10 s later, and the nearer counts.
    errors = np.fmin(*(np.abs(padded[late : late + signal.size] - signal) for late in (0, 1)))
    precision = max(1 - float(errors[asked].mean()) / scale, 0.0)

    windows = signal.reshape(-1, 1, WINDOW)
    starts = WINDOW * np.arange(len(windows))[:, None] + np.arange(WINDOW + 1)
    shifted = sliding_window_view(padded, WINDOW)[starts]
    likeness = _likeness(windows / scale, shifted / scale)
    # Promptness counts only for a response that resembles the signal at all.
    delays = np.where(likeness > _FLAT, _DELAY_SCORES, 0.0)
    best = np.arange(len(windows)), np.argmax(likeness + delays, axis=1)
    weights = asked.reshape(-1, WINDOW).sum(axis=1)
    correlation, delay = (float(np.average(x[best], weights=weights)) for x in (likeness, delays))
    return Score((correlation + delay + precision) / 3, correlation, delay, precision)


def interval_scores(signal: Array, response: Array, capacity: Array) -> Array:
    """Return the 2025 score of each five minutes, or NaN where nothing was sold. It has no floor.

    The samples are as for `score_hour`, and `response` runs on for at least one more.
    """
    sold = ~np.isnan(signal + capacity)

    def total(values: Array) -> Array:
        return np.asarray(np.where(sold, values, 0.0).reshape(-1, WINDOW).sum(axis=1))

    prompt, late = response[: signal.size], response[1 : signal.size + 1]
    late = np.where(np.isnan(late), prompt, late)
    # The whole interval takes the better of the two shifts, unlike in the classic precision.
    error = np.minimum(total(np.abs(prompt - signal)), total(np.abs(late - signal)))
    scale = total(np.abs(signal) + capacity) / 2
    return np.asarray(1 - error / np.where(scale > 0, scale, np.nan))


def _likeness(signal: Array, response: Array) -> Array:
    """Return Pearson's correlation along the last axis, not below 0.

    A flat signal has none, so there it is one less the difference in slope over the window.
    """
    paired = ~np.isnan(signal + response)
    count = paired.sum(axis=-1)

    def mean(values: Array) -> Array:
        return np.asarray(np.where(paired, values, 0.0).sum(axis=-1) / np.maximum(count, 1))

    def centred(values: Array) -> Array:
        return values - mean(values)[..., None]

    x, y, t = centred(signal), centred(response), centred(np.arange(WINDOW) / WINDOW)
    x_spread, y_spread = np.sqrt(mean(x * x)), np.sqrt(mean(y * y))
    pearson = mean(x * y) / np.maximum(x_spread * y_spread, _FLAT**2) * (y_spread > _FLAT)
    slopes = 1 - np.abs(mean((y - x) * t)) / np.maximum(mean(t * t), _FLAT)
    # Standing still, or going the wrong way, is no answer to a steady request.
    answers = (mean(signal * response) > _FLAT**2) | (mean(np.abs(signal)) <= _FLAT)
    likeness = np.where(x_spread > _FLAT, pearson, slopes * answers)
    enough = 2 * count >= np.maximum((~np.isnan(signal)).sum(axis=-1), 1)
    return np.asarray(likeness.clip(0.0, 1.0) * enough)
