"""Saved files: a zip of one JSON document and NumPy arrays, with no pickles."""
