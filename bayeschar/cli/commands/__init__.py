"""One module for each command: argument handling only."""
