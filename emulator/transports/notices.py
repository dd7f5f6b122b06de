"""These notices warn that a real transport may have distorted a result."""

from emulator.transports.job import Outcome
from topologies.errors import Notice

MTU = 1500


def transport_notices(outcome: Outcome) -> tuple[str, ...]:
    notices = []
    if outcome.was_host_limited:
        text = (
            "the host could not keep up with the links, so rates and latencies are the host's and "
            "not the network's; use slower links, or the memory transport"
        )
        notices.append(Notice("transport.kind", text))
    if (size := outcome.largest_ip_packet) > MTU:
        text = (
            f"datagrams of {size:,} bytes are {size - MTU:,} over an MTU of {MTU:,}, at which a "
            "network splits them, and loses a packet with any of its fragments"
        )
        notices.append(Notice("code.payload_symbols", text))
    return tuple(map(str, notices))
