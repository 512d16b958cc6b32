"""Rank-normalised split R-hat, and the bulk and tail effective sample sizes, of Vehtari and others (2021).

Values are (quantity, chain, draw). ArviZ gives the same numbers, as a test checks, but one quantity at a time. That
took a third of a DYSM's run, which has thousands of quantities.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from mortlab.support.arrays import Array


class Diagnostics(NamedTuple):
    """Each has a value for each quantity."""

    rhat: Array
    ess_bulk: Array
    ess_tail: Array


def diagnostics_of(values: Array) -> Diagnostics:
    """Diagnose each quantity. R-hat needs two chains, and everything needs four draws and no missing value."""
    quantities, chains, draws = values.shape
    found = np.full((len(Diagnostics._fields), quantities), np.nan)
    if draws >= 4:
        complete = np.flatnonzero(~np.isnan(values).any(axis=(1, 2)))
        at_once = 8  # few enough to stay in the processor's cache
        for first in range(0, len(complete), at_once):
            rows = complete[first : first + at_once]
            found[:, rows] = _of_complete(np.asarray(values[rows], dtype=float, order="C"))
    rhat, ess_bulk, ess_tail = found
    return Diagnostics(rhat if chains > 1 else np.full(quantities, np.nan), ess_bulk, ess_tail)


@np.errstate(all="ignore")
def _of_complete(values: Array) -> Diagnostics:
    halves = _split(values)
    scores = _normal_scores(halves)
    # Chains that differ only in their spread differ in their distances from the median.
    distances = np.abs(halves - _quantiles(halves, [0.5])[0])
    rhat = np.fmax(_rhat(scores), _rhat(_normal_scores(distances)))
    in_tails = [_effective_size(halves <= quantile) for quantile in _quantiles(values, [0.05, 0.95])]
    return Diagnostics(rhat, _effective_size(scores), np.minimum(*in_tails))


def _split(values: Array) -> Array:
    """Take each chain's two halves as two chains, so that a trend shows as a difference between chains."""
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _quantiles(values: Array, levels: list[float]) -> Array:
    """Return them as (level, quantity, 1, 1). Sorting is quicker here than `np.quantile`."""
    ordered = np.sort(values.reshape(len(values), -1))
    places = (ordered.shape[1] - 1) * np.array(levels)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    share = places % 1
    between = np.where(share == 0.5, (below + above) / 2, below + share * (above - below))
    return np.asarray(between.T[..., None, None])


def _normal_scores(values: Array) -> Array:
    """Replace each draw by the normal quantile of its rank in all chains. Equal draws share their mean rank."""
    scores = np.empty((len(values), values[0].size))
    by_rank = _scores_by_rank(values[0].size)
    for own_scores, draws in zip(scores, values.reshape(scores.shape)):
        order = np.argsort(draws)
        ordered = draws[order]
        changes = np.flatnonzero(ordered[1:] != ordered[:-1])
        firsts, lasts = np.append(0, changes + 1), np.append(changes, len(draws) - 1)  # of each run of equal draws
        own_scores[order] = np.repeat(by_rank[firsts + lasts], lasts - firsts + 1)
    return scores.reshape(values.shape)


@functools.lru_cache(maxsize=4)
def _scores_by_rank(count: int) -> Array:
    """Return Blom's normal scores of the ranks 1, 1.5, 2 and so on, up to `count`."""
    ranks = 1 + np.arange(2 * count - 1) / 2
    return np.asarray(scipy.special.ndtri((ranks - 3 / 8) / (count + 1 / 4)))


def _variances(values: Array) -> tuple[Array, Array]:
    """Return the mean variance within a chain, and the estimate of the posterior's variance from all chains."""
    draws = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return within, within * (draws - 1) / draws + between


def _rhat(values: Array) -> Array:
    within, overall = _variances(values)
    return np.asarray(np.sqrt(overall / within))


def _effective_size(values: Array) -> Array:
    """Divide the number of draws by their autocorrelation time. A constant counts in full."""
    count = values[0].size
    within, overall = _variances(values)
    correlations = 1 - (within[:, None] - _autocovariances(values)) / overall[:, None]
    correlations[:, 0] = 1.0
    shortest_time = 1 / np.log10(count)  # chains that alternate would otherwise be worth any number of draws
    time = np.maximum(_autocorrelation_time(correlations), shortest_time)
    return np.asarray(np.where(overall > 0, count / time, count))


def _autocovariances(values: Array) -> Array:
    """Return the chains' mean autocovariance at each lag, by the fast Fourier transform."""
    _, chains, draws = values.shape
    padded = scipy.fft.next_fast_len(2 * draws, real=True)
    spectrum = scipy.fft.rfft(values - values.mean(axis=2, keepdims=True), padded)
    power = np.sum(spectrum.real**2 + spectrum.imag**2, axis=1)
    return np.asarray(scipy.fft.irfft(power, padded)[:, :draws] / (chains * draws))


def _autocorrelation_time(correlations: Array) -> Array:
    """Add up (quantity, lag) autocorrelations by Geyer's initial monotone sequence.

    The sums of successive pairs are truly positive and falling. So they are made to fall, and are added until the first
    that is not positive. Of that last pair, the even lag still counts unless both it and the pair are negative.
    """
    pair_count = max((correlations.shape[1] - 1) // 2, 1)
    even, odd = correlations[:, 0 : 2 * pair_count : 2], correlations[:, 1 : 2 * pair_count : 2]
    pairs = even + odd
    is_end = ~(pairs > 0)
    is_end[:, -1] = True
    rows, last = np.arange(len(pairs)), is_end.argmax(axis=1)
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=np.arange(pair_count) < last[:, None])
    last_even = np.where(pairs[rows, last] >= 0, even[rows, last], np.maximum(even[rows, last], 0))
    return np.asarray(2 * total - 1 + last_even)
