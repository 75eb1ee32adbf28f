"""Files of known rates and life tables: their columns, their units, and their ages and years."""
