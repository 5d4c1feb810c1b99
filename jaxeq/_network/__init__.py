"""Bilateral trade with supply chains."""
