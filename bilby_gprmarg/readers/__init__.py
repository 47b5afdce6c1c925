"""Users' files as they are really saved: noise curves, priors, samples, results and data.

No reader evaluates what a file holds, or reaches a network.
"""

from .noise import read_noise_curve
from .priors import read_priors
from .results import read_result
from .samples import read_samples

__all__ = ["read_noise_curve", "read_priors", "read_result", "read_samples"]
