"""Functions of hazards: life tables, survival, annual change, standardized rates and their joinpoints."""
