"""This package holds the coding of a multicast: the source's encoder, relays and filters.

The multicast protocol and the planner's synchronous model both use these parts.
"""
