"""Parameters fitted to data: reading the data, least squares, and diagnostics."""
