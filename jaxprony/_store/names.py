"""The files that every run's folder has."""

MANIFEST = "run.json"
PIECES = "pieces"
SUMMARY = "summary.csv"
REPORT = "report.html"
"""It is written last, so it marks a run as finished."""


def member_name(file: str, channel: str) -> str:
    """`file:channel`, or the file alone if it holds one unnamed response."""
    return f"{file}:{channel}" if channel else file
