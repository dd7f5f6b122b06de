"""These modules serve all other folders: users' text and units, graphs, and maximum flows."""
