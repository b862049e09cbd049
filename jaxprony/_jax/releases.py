"""Which release of JAX gets the hints that XLA does not promise to honour."""

import jax

XLA_TAKES_HINTS = jax.__version_info__[:2] == (0, 10)
"""Later releases need no hints. XLA aborts on a request that it cannot meet, so none gets any."""
