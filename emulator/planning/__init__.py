"""Planning turns a scenario into what will run: the wired network, the rounds and the code."""
