"""Users' frames, columns and files, as arrays; and the errors that name what is wrong with them."""
