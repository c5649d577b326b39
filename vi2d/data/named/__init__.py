"""The named sets: where they lie, how they are read and where they come from."""
