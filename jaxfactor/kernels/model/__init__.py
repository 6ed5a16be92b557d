"""FactorModel, status codes, and the rotation and comparison of factors."""
