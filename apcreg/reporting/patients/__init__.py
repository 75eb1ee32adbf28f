"""The report on records: survival by the years in which follow-up began."""
