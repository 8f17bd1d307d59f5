"""The search of a deposit for copies, rows and identifiers of withheld data."""
