"""Using gradients: tuning options with optax, and the influence of the data on a statistic."""
