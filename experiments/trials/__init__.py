"""Seeded families of jobs whose truth is known: how often we are right, and whether we say so."""
