"""Move the samples of a finished run to the corrected likelihood's posterior."""
