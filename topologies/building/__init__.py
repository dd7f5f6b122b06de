"""These modules turn a graph into a network: they find its terminals, orient it and draw it."""
