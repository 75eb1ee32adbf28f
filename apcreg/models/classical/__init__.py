"""The classical age-period-cohort models and their identified views."""
