"""Numbers and results as text and HTML."""
