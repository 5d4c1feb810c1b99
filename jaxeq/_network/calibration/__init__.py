"""From an inter-country input-output table, or from flows alone, to a balanced network."""
