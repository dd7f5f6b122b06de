"""A session is how the nodes of a transfer on real sockets meet, start together, and end.

It is the same on every transport, which adds only a `Carrier` for the records.
"""
