head: {name: mlp, hidden: 256, depth: 3}
train: {lr: 4.0e-3, ema: 0.99}
