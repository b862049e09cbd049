"""What is made of stored filters: results, tables, exports, figures and the report."""
