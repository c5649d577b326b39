task: {filters: true}
head: pooled
train: {lr: 3.0e-3, weight_decay: 0.05}
