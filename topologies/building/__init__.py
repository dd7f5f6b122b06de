"""From any graph to a network: its terminals, its orientation, and its layout."""
