task: {by_channel: true}
head: {name: mlp, hidden: 128, dropout: 0.2}
train: {lr: 2.0e-3, ema: 0.99, patience: 3}
