"""A sweep's results: their columns, their files, and reading them back."""
