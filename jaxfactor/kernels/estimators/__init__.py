"""The estimators, one file a method. Each is a pure function of JAX arrays."""
