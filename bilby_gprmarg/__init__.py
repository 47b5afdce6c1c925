"""Correct and marginalize waveform error in bilby with Gaussian processes."""
