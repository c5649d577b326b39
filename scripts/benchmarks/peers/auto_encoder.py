"""auto_encoder.py IN.npz OUT.npz: PyOD's autoencoder, from the rows train_<n> to scores for test_<n>."""

import sys

import numpy as np
from pyod.models.auto_encoder import AutoEncoder

given = np.load(sys.argv[1])
scores = [
    AutoEncoder(verbose=0).fit(given[f"train_{entity}"]).decision_function(given[f"test_{entity}"])
    for entity in range(len(given) // 2)
]
np.savez(sys.argv[2], *scores)
