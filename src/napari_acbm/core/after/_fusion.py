"""Fusing pairs that share a left image. Arrays are (pairs, rows, columns)."""

import math
from collections.abc import Sequence

import numpy as np

from .._rejection import Rejection

MIN_COMMON_PIXELS = 100
# How far a near surface can spread over a far one, and the least jump between them, in pixels.
FATTENING_RADIUS = 6
_JUMP = 1.0
# The left image's noise is in every pair, and makes half of each one's variance.
_SHARED_NOISE = 0.5
# What a further pair does to the odds of an error, by matching the pixel or by rejecting it.
_AGREEMENT, _OBJECTION = 0.8, 2.0
_NOT_LOOKED_AT = (Rejection.NO_DATA, Rejection.BORDER, Rejection.OUT_OF_RANGE)


def fuse_pixels(
    planes: np.ndarray,
    *,
    baselines: Sequence[float],
    tolerance: float,
    min_pairs: int,
    epsilon: float,
    max_risk: float,
) -> np.ndarray:
    """Each output of a `Result` for every pair, output by output, in; the fused outputs out."""
    disparity, log_nfa, rejection, risk, sigma = np.split(planes, 5)
    votes = (rejection == Rejection.ACCEPTED) & np.isfinite(disparity)
    count = votes.sum(axis=0)
    ratio = np.array(baselines)[:, None, None] / baselines[0]
    scaled = np.where(votes, disparity, np.nan) / ratio
    mean, fused_sigma = _weighted_mean(scaled, ratio, sigma, votes)
    fused_nfa = _fused_log_nfa(log_nfa, votes)
    fused_risk = _fused_risk(risk, ratio, rejection, votes)
    nearer = math.copysign(1, baselines[0])
    is_fattened = (count < len(votes)) & _overhangs(nearer * mean, nearer * scaled, rejection)
    cases = [
        ((rejection >= Rejection.FAILED).any(axis=0), rejection.max(axis=0)),
        (count == 0, _first_reason(rejection)),
        (~_agree(scaled, ratio, tolerance) | (count < min_pairs), Rejection.INCOHERENT),
        (fused_nfa > np.float32(math.log10(epsilon)), Rejection.NOT_MEANINGFUL),
        (is_fattened, Rejection.DEPTH_EDGE),
        (fused_risk > np.float32(max_risk), Rejection.RISKY),
    ]
    conditions, choices = zip(*cases, strict=True)
    codes = np.select(conditions, choices, Rejection.ACCEPTED)
    fused = np.where(codes == Rejection.ACCEPTED, mean, np.nan)
    fused_nfa[codes >= Rejection.FAILED] = np.nan
    fused_risk[(codes != Rejection.ACCEPTED) & (codes != Rejection.RISKY)] = np.nan
    fused_sigma[codes != Rejection.ACCEPTED] = np.nan
    return np.stack([fused, fused_nfa, codes, fused_risk, fused_sigma], dtype=np.float32)


def _agree(scaled: np.ndarray, ratio: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether one depth explains every pair to within half the tolerance, in its own pixels."""
    slack = tolerance / 2 / np.abs(ratio)
    return np.fmax.reduce(scaled - slack) <= np.fmin.reduce(scaled + slack)


def _overhangs(fused: np.ndarray, scaled: np.ndarray, rejection: np.ndarray) -> np.ndarray:
    """Whether a pixel lies in front of a nearby match, beside an edge that some pair has found.

    Block matching errs there, by spreading the near surface. Each pair does so in other places, so
    a plain union would collect the errors of all.
    """
    from scipy import ndimage

    size = 2 * FATTENING_RADIUS + 1
    farthest = ndimage.minimum_filter(np.fmin.reduce(scaled, initial=np.inf), size)
    has_edge = ndimage.maximum_filter((rejection == Rejection.DEPTH_EDGE).any(axis=0), size)
    return has_edge & (fused - farthest > _JUMP)


def _weighted_mean(
    scaled: np.ndarray, ratio: np.ndarray, sigma: np.ndarray, votes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and its sigma. Where a vote has no sigma, all err alike in their own pixels."""
    is_known = (~votes | ((sigma > 0) & np.isfinite(sigma))).all(axis=0)
    spread = np.where(votes & is_known, sigma, 1) / ratio
    weights = votes / spread**2
    # Pair by pair: NumPy's own order of summation depends on the shape, and so on the chunks.
    total = sum(weights)
    weights /= np.where(total > 0, total, np.nan)
    errors = weights * spread
    variance = (1 - _SHARED_NOISE) * sum(errors**2) + _SHARED_NOISE * sum(errors) ** 2
    mean = np.asarray(sum(np.nan_to_num(scaled) * weights))
    return mean, np.where(is_known, np.sqrt(variance), np.nan)


def _fused_risk(
    risk: np.ndarray, ratio: np.ndarray, rejection: np.ndarray, votes: np.ndarray
) -> np.ndarray:
    """The safest vote's risk, with its odds moved by the pairs that agree and that object."""
    # A short baseline's pixel is several of the first pair's.
    odds = risk / np.maximum(1 - risk, 1e-6) / np.minimum(np.abs(ratio), 1)
    objects = ~votes & ~np.isin(rejection, _NOT_LOOKED_AT)
    odds = np.fmin.reduce(np.where(votes, odds, np.nan))
    odds *= _AGREEMENT ** (votes.sum(axis=0) - 1.0) * _OBJECTION ** objects.sum(axis=0)
    return (odds / (1 + odds)).astype(np.float32)


def _fused_log_nfa(log_nfa: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """The best NFA times the number of pairs, since picking the best is one test per pair."""
    counted = np.where(votes | ~votes.any(axis=0), log_nfa, np.nan)
    return (np.fmin.reduce(counted) + math.log10(len(votes))).astype(np.float32)


def _first_reason(rejection: np.ndarray) -> np.ndarray:
    """The code of the first pair that gives a reason. A filled pixel has lost its own."""
    reason = np.full(rejection.shape[1:], Rejection.NOT_MEANINGFUL, np.uint8)
    for codes in rejection[::-1]:
        reason = np.where(np.isin(codes, (Rejection.ACCEPTED, Rejection.FILLED)), reason, codes)
    return reason


def baseline_ratio(reference: np.ndarray, other: np.ndarray, tolerance: float) -> float | None:
    """The `r` of `other = r * reference`, from 1-D samples with NaN holes.

    None with too few common pixels far enough from 0; NaN if no ratio explains half of them.
    """
    is_common = (np.abs(reference) >= 1) & np.isfinite(other)
    x, y = reference[is_common].astype(np.float64), other[is_common].astype(np.float64)
    if len(x) < MIN_COMMON_PIXELS:
        return None
    ratio = float(np.quantile(y / x, 0.5, weights=np.abs(x), method="inverted_cdf"))
    fits = np.abs(y - ratio * x) <= tolerance / 2 * (1 + abs(ratio))
    if fits.mean() < 0.5 or np.abs(y[fits]).max() < tolerance / 2:
        return math.nan
    return float(np.sum(x[fits] * y[fits]) / np.sum(x[fits] ** 2))
