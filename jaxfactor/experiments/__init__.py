"""The Monte Carlo runner: chunks of replications over cores, devices and processes."""
