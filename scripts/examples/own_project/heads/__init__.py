"""This project's heads. The name does not clash with vi2d.heads."""
