"""What the commands return: each result with its fields, which are the keys of `--json`, and its summary."""
