"""Whole analyses assembled from the other packages."""
