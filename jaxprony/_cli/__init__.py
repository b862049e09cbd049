"""The command line. Nothing here imports JAX before a command needs it."""
