"""This package holds what a run measured, puts it into words, and writes it to files."""
