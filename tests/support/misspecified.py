import numpy as np

from tests.data import french

RETURNS, FACTORS = (table.to_numpy()[:120] for table in french())


def distance(returns, factors, weights=None):
    joint = np.cov(np.hstack([returns, factors]).T, aweights=weights, ddof=int(weights is None))
    count = returns.shape[1]
    inverse, cross = np.linalg.inv(joint[:count, :count]), joint[:count, count:]
    means = np.average(returns, axis=0, weights=weights)
    errors = means - cross @ np.linalg.solve(cross.T @ inverse @ cross, cross.T @ inverse @ means)
    return errors @ inverse @ errors, errors
