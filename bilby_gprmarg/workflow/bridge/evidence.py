"""A density's integral, from its own samples and those of a normalized one that overlaps it."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ...arrays import Array


def log_integral(at_own: Array, at_other: Array) -> tuple[float, float]:
    """ln of the integral and its standard error, by the estimator of Meng & Wong (1996).

    Unlike a mean of importance weights, it holds where the other density's tails are too light.

    Parameters
    ----------
    at_own, at_other
        ln of the density over the normalized one, at samples of each.
    """
    shift = np.log(len(at_own) / len(at_other))

    def terms(level: float) -> tuple[Array, Array]:
        return expit(level - at_own - shift), expit(at_other - level + shift)

    def imbalance(level: float) -> float:
        own, other = terms(level)
        return float(own.sum() - other.sum())

    finite = np.concatenate([at_own, at_other[np.isfinite(at_other)]])
    level = brentq(imbalance, finite.min() - 30, finite.max() + 30)
    variance = sum(x.var() / x.mean() ** 2 / len(x) for x in terms(level))
    return float(level), float(np.sqrt(variance))
