"""The penalized models and their results."""
