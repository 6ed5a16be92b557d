import jax


def shifted(shift):
    return lambda key: jax.random.normal(key, (3,)) + shift
