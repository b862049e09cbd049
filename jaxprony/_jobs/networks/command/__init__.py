"""From files to stored networks, and what is made of those."""
