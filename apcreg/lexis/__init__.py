"""Cells, their neighbours and tables. Knows no model."""
