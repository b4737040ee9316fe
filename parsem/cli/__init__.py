"""The `parsem` command, with a module for each subcommand. They parse, call the packages below, and print."""
