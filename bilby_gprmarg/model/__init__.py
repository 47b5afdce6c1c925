"""Representations of the error, training, calibration, and the error model."""
