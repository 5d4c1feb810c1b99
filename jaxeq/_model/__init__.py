"""The interface that every kind of model gives. It holds no economics."""
