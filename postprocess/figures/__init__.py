"""Figures: each function draws on the Matplotlib axes that it is given."""
