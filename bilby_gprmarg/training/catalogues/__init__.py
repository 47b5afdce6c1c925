"""Training sets from a catalogue of simulations, in place of calls of an accurate model."""
