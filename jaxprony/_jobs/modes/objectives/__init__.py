"""The squared error of a sum of exponentials, over its poles alone. Modes may grow."""
