"""Figures. A `draw_...` function draws on the Matplotlib axes that it is given; a `..._figure` function makes a figure.

A series is a list of named results, each of which becomes one curve. The constants here affect only appearance.
"""
