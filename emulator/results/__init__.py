"""What was measured: as values, in words, and in files."""
