"""Gram matrices, leading eigenpairs, masked regression and fixed points, with derivatives."""
