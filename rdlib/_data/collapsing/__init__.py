"""`collapse`: the cell table, computed where the data are."""
