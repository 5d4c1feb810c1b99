"""Many scenarios: describing them, solving them in chunks and keeping the results."""
