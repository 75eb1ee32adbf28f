"""The established methods. Each takes a ``Future`` and its options, and returns a ``Projection``."""
