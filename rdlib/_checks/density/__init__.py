"""Tests for manipulation of the running variable."""
