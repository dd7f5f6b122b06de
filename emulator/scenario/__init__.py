"""What a user asks for: the settings, their files, and changes to them."""
