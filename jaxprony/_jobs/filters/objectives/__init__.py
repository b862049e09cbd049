"""One member's error as a function of its poles, and its sums against the data."""
