"""The `jaxfactor` command. Each command imports JAX only when it runs, so help is quick."""
