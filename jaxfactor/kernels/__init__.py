"""Pure functions of JAX arrays. Nothing here imports pandas."""
