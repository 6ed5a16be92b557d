"""What lets the kernels take tables: labels, checks, saving, and the way through windows."""
