"""This is a scenario's [transport] table. A key's docstring is its entry in the JSON Schema."""

from contextlib import suppress
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from emulator.scenario.values import Choice, Duration, File, Table

NOT_ON_UDP = "on the udp transport"


def split_address(text: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.hostname in ("0.0.0.0", "::"):
            parts = urlsplit("")  # the other nodes cannot send to "any interface"
        if parts.hostname and parts.port and parts.netloc == text and "@" not in text:
            return parts.hostname, parts.port
    raise ValueError("expected host:port, at which the other nodes can reach the source")


def _address(text: str) -> str:
    split_address(text.strip())
    return text.strip()


def _broker(url: str) -> str:
    if "@" in url:  # never echoed, since it holds a password
        raise ValueError("takes no user or password; set NCEMU_MQTT_USER and NCEMU_MQTT_PASSWORD")
    try:
        parts = urlsplit(url.strip())
        valid = parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or parts.path not in ("", "/") or parts.query or parts.fragment:
        raise ValueError("expected mqtt://host:port or mqtts://host:port")
    return f"{parts.scheme}://{parts.netloc}"


class Transport(Table):
    """The transport carries the packets from node to node."""

    kind: Choice[Literal["memory", "mqtt", "udp"]] = "memory"
    """A virtual clock, or real sockets."""
    broker: Annotated[str, AfterValidator(_broker)] | None = None
    """mqtt://host:port or mqtts://host:port. An embedded broker starts if left out."""
    ca_file: File | None = None
    """Certificates to trust for an mqtts broker, in place of the system's."""
    address: Annotated[str, AfterValidator(_address)] | None = None
    """host:port at which the source listens over UDP. A free port on loopback if left out."""
    timeout: Annotated[Duration, Field(ge=1)] = 30.0
    """How long the broker or a node may be absent."""
    run_name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Tells apart groups of `ncemu node` that run one scenario on one broker or address."""
