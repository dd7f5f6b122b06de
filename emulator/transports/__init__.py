"""What moves packets between nodes: the virtual clock, or MQTT."""
