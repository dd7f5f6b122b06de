"""What nodes and links do to packets. There is no I/O here, so every transport runs it as it is."""
