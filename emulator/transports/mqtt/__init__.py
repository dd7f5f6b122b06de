"""On the MQTT transport, every node is a client of one broker."""
