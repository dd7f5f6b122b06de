"""The two ends of a transfer: what the source sends next, and what a sink makes of it."""
