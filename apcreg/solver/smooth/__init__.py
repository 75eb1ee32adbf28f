"""Smooth fits: quadratic penalties, IRLS, REML and the covariance."""
