"""The bilby likelihoods and their marginalizations."""
