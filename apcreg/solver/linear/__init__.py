"""Sparse Cholesky factors and selected entries of their inverses."""
