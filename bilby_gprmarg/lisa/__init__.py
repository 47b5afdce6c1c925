"""LISA channels and extreme-mass-ratio inspirals.

Importing this package is cheap. Calling a source model or `lisa_channels` needs the extra [lisa].
"""

from .channel import Channel
from .inspiral import SourceOutOfRange
from .noise import lisa_channels
from .sources import long_wavelength_emri, tdi_emri
from .window import data_window

__all__ = [
    "Channel",
    "SourceOutOfRange",
    "data_window",
    "lisa_channels",
    "long_wavelength_emri",
    "tdi_emri",
]
