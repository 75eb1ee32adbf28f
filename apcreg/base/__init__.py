"""What the penalized and the classical models share."""
