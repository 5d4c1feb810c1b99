"""Questions asked of an equilibrium: welfare, sensitivities, attribution, policy and fit."""
