"""A given number of exponentials, fitted to the samples themselves."""
