"""Pretraining: simulated and real series, the loss on them, and the files of the weights."""
