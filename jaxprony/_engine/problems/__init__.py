"""One problem for each kind of error: its sums against the data, for one member."""
