"""A scenario is what a user asks for. This package reads, checks and changes its settings."""
