"""Policy search and tariff wars, for any kind of model."""
