"""The parsem command: parse, call, print."""
