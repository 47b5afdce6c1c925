"""Where to put points, evaluating both models there, and the training set."""
