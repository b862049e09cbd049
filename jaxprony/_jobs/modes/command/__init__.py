"""From files to stored modes."""
