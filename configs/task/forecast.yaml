head: {name: mlp, hidden: 64}
train: {lr: 4.0e-3, ema: 0.99, validations: 5}
