"""A run: its plan, its groups of ranks and its folder."""
