"""The same nodes and links on real sockets, through an MQTT broker."""
