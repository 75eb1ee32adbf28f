"""The numbers that a registry publishes: standardized rates and their joinpoints."""
