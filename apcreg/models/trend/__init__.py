"""The trend model: a smooth surface and a short list of changes."""
