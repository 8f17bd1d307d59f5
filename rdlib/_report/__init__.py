"""The analysis behind `rdlib analyze`."""
