"""The sections of the report. Each module has ``write(study, section)``."""
