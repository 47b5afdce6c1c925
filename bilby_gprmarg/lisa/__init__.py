"""LISA channels and extreme-mass-ratio inspirals. All but ``Channel`` need the extra [lisa]."""

from .channel import Channel

__all__ = ["Channel"]
