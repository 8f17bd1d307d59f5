"""Choices that an estimator needs: bandwidths, and bounds on the curvature."""
