"""Solving a sweep's scenarios, on threads or on a cluster."""
