"""Bias-aware Anderson-Rubin sets for fuzzy designs."""
