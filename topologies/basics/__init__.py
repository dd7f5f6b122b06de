"""What the other folders share: users' text and units, graphs, and maximum flows."""
