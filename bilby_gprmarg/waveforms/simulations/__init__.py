"""Numerical-relativity simulations: reading them, their frames, and their spectra."""
