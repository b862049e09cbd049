"""What error a fit lowers.

A `Criterion` compares one sample with the model: as a complex number (`least_squares.py`), or by
its magnitude alone (`magnitudes.py`). The target decides that. The call decides how the samples
add up: by a norm (`norms.py`), or by the user's own function (`losses.py`).
"""
