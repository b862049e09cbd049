"""The fitted filter: its pole sections, its basis and its conversions."""
