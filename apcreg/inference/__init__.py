"""What a model is fitted to, and what a fit knows: model data, formulas, points and the posterior."""
