"""Covariances from factor models, the risk of portfolios, and risk that changes in time."""
