"""Survival from one row a person: reading the records, and the estimators that need no model."""
