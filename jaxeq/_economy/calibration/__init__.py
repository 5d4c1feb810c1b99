"""From statistics to an economy whose equilibrium is the base year."""
