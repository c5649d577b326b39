head: {name: mlp, hidden: 128}
train: {lr: 3.0e-3, ema: 0.99}
