"""What every model and every result offers."""
