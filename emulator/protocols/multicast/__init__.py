"""A multicast crosses a DAG, with recoding relays and an error-correcting code end to end.

The source sends each generation as a burst of rounds. Every relay sends a round on once it is
complete on all its incoming links, and the sinks report to the source out of band. In a planned
transfer the code and the rounds are fixed. In an adaptive one the source learns them, and sends
repair packets for what a sink lacks.

Here the source learns that the jammer takes half of each sink's packets, and so half of ℓ = 32:

>>> import emulator
>>> settings = {"transfer.mode": "adaptive", "payload.size": "200 kB"}
>>> result = emulator.run("butterfly-jammed", settings=settings)
>>> result.delivered, result.code.error_rank
(True, 16)
"""
