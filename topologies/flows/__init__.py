"""What a network carries, with attackers and without coding."""
