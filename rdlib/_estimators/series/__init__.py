"""Ai's series estimator."""
