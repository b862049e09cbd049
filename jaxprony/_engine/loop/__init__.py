"""The one loop, on a block of members. It knows none of the mathematics."""
