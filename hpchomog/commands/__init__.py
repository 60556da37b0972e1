"""One module for each command: from options to a result."""
