"""Reading lines as they arrive, for `vi2d watch`."""
