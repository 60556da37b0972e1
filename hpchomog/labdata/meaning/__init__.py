"""What the name of a column says: its quantity and its unit."""
