"""On the UDP transport, every node has a socket and sends straight to its neighbours."""
