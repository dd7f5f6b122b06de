"""From a scenario to what will run: the network as wired, the rounds, and the code."""
