"""What a method is asked and what it answers: a ``Future`` of cells, and their ``Projection``."""
