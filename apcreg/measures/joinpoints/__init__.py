"""Joinpoint regression: a broken line through log rates."""
