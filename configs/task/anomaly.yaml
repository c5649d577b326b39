head: bottleneck
train: {lr: 5.0e-3, validations: 4}
