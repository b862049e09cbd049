"""A run's folder: its pieces, who owns it, and the report's page. It knows no job."""
