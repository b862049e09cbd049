"""From measurements to stored bands, and what is made of those."""
