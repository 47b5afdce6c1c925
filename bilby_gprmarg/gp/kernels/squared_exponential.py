"""The paper's kernel, for an error that is smooth to all orders."""

import numpy as np

from . import Kernel

KERNEL = Kernel(lambda squared: np.exp(-squared / 2), lambda squared: -np.exp(-squared / 2) / 2)
