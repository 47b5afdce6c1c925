"""What a few importance weights say of two posteriors: how alike they are, and how far apart."""

import numpy as np
from scipy.special import softmax

from ..arrays import Array

# A weight this many nats below the median is as good as zero.
_LOST = 4.0
# A shift is read off weights that are flattened until this share of the samples is effective.
_LEAST_SHARE = 0.4
BOOTSTRAPS = 1000


def spread(log_weights: Array) -> Array:
    """The variance of the normal ln w that would be as hard to reweight, along the last axis.

    A posterior that is only too wide has a long lower tail, which costs little. So that tail counts
    for no more than the upper one, and a lost sample costs the same however far down it is.
    """
    offsets = np.maximum(log_weights - np.median(log_weights, axis=-1, keepdims=True), -_LOST)
    return np.minimum(offsets.var(axis=-1, ddof=1), 2 * np.mean(offsets.clip(0) ** 2, axis=-1))


def _effective_share(log_weights: Array) -> Array:
    return 1 / np.sum(softmax(log_weights, axis=-1) ** 2, axis=-1) / log_weights.shape[-1]


def reweighting_efficiency(log_weights: Array) -> Array:
    """(Σw)² / (n Σw²) along the last axis, or the log-normal value exp(−var ln w) if smaller.

    The first alone cannot fall below 1/n, and few samples flatter it.
    """
    return np.minimum(_effective_share(log_weights), np.exp(-spread(log_weights)))


def shifts(
    log_weights: Array, ours: Array, accurate: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Our posterior's mean less the accurate one's, in the latter's σ, and its standard error.

    Weights cannot carry a mean beyond the samples. So very uneven ones are raised to a power β < 1,
    which takes a normal posterior β of the way, and the move is divided by β.

    Parameters
    ----------
    log_weights
        (N,) of the samples.
    ours, accurate
        (N, P) the parameters of each sample under each model. They differ only where a parameter
        was integrated over and drawn again.
    rng
        For the bootstrap.
    """
    power = next(
        (x for x in 0.9 ** np.arange(300) if _effective_share(x * log_weights) > _LEAST_SHARE), 1.0
    )
    scale = ours.std(axis=0) + 1e-300
    accurate, ours = ((values - ours.mean(axis=0)) / scale for values in (accurate, ours))
    size = len(log_weights)
    # The first row holds each sample once.
    counts = np.vstack([np.ones(size), rng.multinomial(size, np.full(size, 1 / size), BOOTSTRAPS)])
    with np.errstate(divide="ignore"):
        weights = softmax(power * log_weights + np.log(counts), axis=1)
    moves = weights @ (accurate - ours) + (weights - counts / size) @ ours / power
    width = np.sqrt(weights[0] @ (accurate - weights[0] @ accurate) ** 2)
    # Few samples can make the accurate posterior look wider than it is, which would flatter us.
    moves = -moves / width.clip(0.1, 1)
    return moves[0], moves[1:].std(axis=0)


def unseen_pull(values: Array, tested: Array) -> float:
    """How far the ``values`` that lie well beyond all ``tested`` ones move the mean, in σ of those.

    A small, distant mode may have had no sample tested, and may not be the accurate model's at all.
    """
    far = (values < tested.min() - tested.std()) | (values > tested.max() + tested.std())
    return float(abs(np.mean(far * (values - tested.mean()))) / tested.std())
