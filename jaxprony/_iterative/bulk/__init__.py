"""A head start for large batches of impulse responses on the CPU, many members to a vector.

It takes the same steps as `stages`, several times faster, and stops wherever it cannot vouch for
them. `member` goes on from there, and works out every numerator and error itself.
"""
