"""The three models, and what they share."""
