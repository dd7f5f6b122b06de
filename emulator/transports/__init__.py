"""A transport carries the links' packets: on the virtual clock in one process, or on sockets."""
