"""The mathematics: NumPy on plain arrays."""
