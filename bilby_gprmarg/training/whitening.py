"""Coordinates in which a cloud of points is round."""

import numpy as np

from ..arrays import Array


def whiten(points: Array, reference: Array) -> Array:
    """(M, D) ``points`` in coordinates in which ``reference`` has unit covariance."""
    spread = reference.std(axis=0)
    spread[spread == 0] = 1
    covariance = np.atleast_2d(np.cov(reference / spread, rowvar=False, bias=True))
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12
    return (points - reference.mean(axis=0)) / spread @ vectors[:, kept] / np.sqrt(values[kept])
