"""From a path to a grid of text cells."""
