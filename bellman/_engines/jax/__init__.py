"""The `jax` backend, and the traceable code behind `bellman.jax`. Importing it loads JAX."""
