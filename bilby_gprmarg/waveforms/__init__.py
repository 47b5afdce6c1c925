"""Inner products, alignment, harmonics, Fisher matrices, and calling a generator safely."""
