"""The shapes that a [domain] table can name. `catalogue` checks the table and calls the builder of its shape."""
