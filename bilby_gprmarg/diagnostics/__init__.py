"""Validation, bias estimates and plots."""
