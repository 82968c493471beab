"""Statistics, tables, charts and the HTML report."""
