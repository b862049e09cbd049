"""From files to stored filters."""
