"""Prony series: sums of plain decays with strengths that are not negative."""
