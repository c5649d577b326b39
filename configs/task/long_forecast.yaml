head: linear
train: {lr: 1.0e-3, ema: 0.99, patience: 3}
