"""Bounds on the second derivative."""
