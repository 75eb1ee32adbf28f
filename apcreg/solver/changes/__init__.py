"""The search for abrupt changes on a smooth background: an L0 term in a sum of Gaussian components."""
