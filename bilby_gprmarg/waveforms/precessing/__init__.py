"""Precessing binaries: their frames, their harmonics, and sums over those."""
