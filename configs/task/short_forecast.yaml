head: forecast
train: {lr: 4.0e-3, ema: 0.95, validations: 5}
