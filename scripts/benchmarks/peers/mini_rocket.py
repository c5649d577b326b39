"""mini_rocket.py IN.npz OUT.npy THREADS: sktime's MiniRocket classifier, on (cases, channels, steps)."""

import sys

import numpy as np
from sktime.classification.kernel_based import RocketClassifier

given = np.load(sys.argv[1])
classifier = RocketClassifier(rocket_transform="minirocket", n_jobs=int(sys.argv[3]), random_state=0)
np.save(sys.argv[2], classifier.fit(given["train"], given["labels"]).predict(given["test"]))
