"""The pooled model's file format."""
