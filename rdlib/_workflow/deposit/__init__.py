"""A researcher's own package, and its deposit with a journal."""
