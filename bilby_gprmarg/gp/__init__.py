"""Kernels, regression and hyperparameter fits. Knows nothing of gravitational waves."""
