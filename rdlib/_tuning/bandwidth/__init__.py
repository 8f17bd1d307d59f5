"""Data-driven bandwidths."""
