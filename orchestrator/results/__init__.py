"""From solved batches to arrays, a summary and files."""
