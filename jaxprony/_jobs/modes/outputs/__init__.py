"""What is made of stored modes: results, tables, figures and the report."""
