"""Coarse quadrilaterals for any outline: many cheap drafts, of which the best are smoothed and one is kept."""
