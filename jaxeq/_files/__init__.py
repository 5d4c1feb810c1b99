"""Opening and saving a model of any kind, and the packaged examples."""
