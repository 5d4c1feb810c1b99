"""A network's file format."""
