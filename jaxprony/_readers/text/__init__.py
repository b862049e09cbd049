"""One reader for all text tables: decoding, then layout, then meaning."""
