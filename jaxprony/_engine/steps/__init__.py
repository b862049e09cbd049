"""Steps, as optax transformations. Each knows only the equations that a problem hands it."""
