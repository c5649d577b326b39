head: {name: mlp, hidden: 256}
train: {lr: 2.0e-3, ema: 0.99}
