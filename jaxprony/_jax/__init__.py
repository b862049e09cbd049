"""All that leans on JAX's unstable parts, or gives hints to XLA."""
