"""Modes that are sought in a spectrum: an automatic order, a band, or a frequency response.

How many modes there are depends on the data, so the search runs on the host. It hands the solver a
few modes at a time, always in the same shape, so that one program serves every record and order.
"""
