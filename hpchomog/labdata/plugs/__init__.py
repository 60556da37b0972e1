"""Many plugs at once: their mercury curves, joined with what was measured on them."""
