"""These modules compute what a network carries: with coding, under attack, and by routing."""
