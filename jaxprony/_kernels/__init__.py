"""Narrow numerical building blocks, each written for one member."""
