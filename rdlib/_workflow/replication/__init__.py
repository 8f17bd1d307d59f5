"""Running notebooks, and holding their numbers against the printed ones."""
