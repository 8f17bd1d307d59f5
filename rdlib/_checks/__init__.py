"""Checks on a design's assumptions."""
