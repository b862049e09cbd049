"""A run's folder: the stored fits, and the summary, report and exports made from them."""

from jaxprony._results.loading import load_results

__all__ = ["load_results"]
