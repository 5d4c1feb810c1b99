"""The model: demand, supply, borders, taxes and each country's own equilibrium."""
