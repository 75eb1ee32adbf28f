"""Reading tables and records from files."""
