"""The parts of the precessing representation: its features, their regression, and decoding."""
