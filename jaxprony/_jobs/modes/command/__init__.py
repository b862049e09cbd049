"""From files to stored modes, and what is made of those."""
