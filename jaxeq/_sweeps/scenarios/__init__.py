"""What varies in a sweep: arrays, grids, draws and tables."""
