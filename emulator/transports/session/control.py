"""A session's signed records are control messages in JSON, and the parts of filters' null keys."""

import hashlib
import hmac
import struct
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from emulator.network.packet import Message
from emulator.planning.plan import MulticastPlan
from emulator.protocols.transfer import Receipt
from emulator.results.tally import Report
from emulator.transports.wire import OVERHEAD, Kind, Record, SymbolFormat, WireError, frame

#: A broker must pass messages of this many bytes, however small the packets are.
LONGEST_CONTROL = 1024
_TAG_BYTES = 16
_PERSONALISATION: dict[int, bytes] = {Kind.CONTROL: b"ncemu/1 control", Kind.KEYS: b"ncemu/2 keys"}
_PART = struct.Struct(">QI")  # the keys' generation, and the number of the part
_PART_BYTES = LONGEST_CONTROL - OVERHEAD - _TAG_BYTES - _PART.size


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Hello(_Message):
    """This is a node's heartbeat to the source. Its record names the transfer that it joined."""

    type: Literal["hello"] = "hello"
    node: int
    nonce: Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
    leaving: bool = False
    #: The generations whose null keys a filter is missing.
    keys: list[int] = []
    receipt: Receipt | None = None


class Start(_Message):
    """This is the source's heartbeat. With a node's nonce, it admits that node to the transfer."""

    type: Literal["start"] = "start"
    nonces: list[str]
    elapsed: Annotated[float, Field(ge=0)] | None
    #: The payload's size and suffix, if the protocol does not carry them.
    preamble: Annotated[str, Field(pattern="^([0-9a-f]{48})?$")] = ""


class Verdict(_Message):
    """This carries a sink's report to the source."""

    type: Literal["verdict"] = "verdict"
    report: Report


class End(_Message):
    """This ends a transfer. Its id is a hash of `token`, so a relay can check it without a key."""

    type: Literal["end"] = "end"
    token: str
    delivered: bool
    wrong: list[int]
    error: str | None
    #: Two groups of nodes have met, so a sink may hold the other group's file.
    mixed: bool = False


Control = Hello | Start | Verdict | End
_ANY: TypeAdapter[Control] = TypeAdapter(Annotated[Control, Field(discriminator="type")])


def transfer_id(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()[:8]


def read_control(record: Record) -> Control:
    try:
        return _ANY.validate_json(record.body[_TAG_BYTES:])
    except ValidationError:
        raise WireError("not a control message") from None


class Signer:
    """A signer writes and verifies keyed tags. Without a secret it writes zeros and trusts none."""

    def __init__(self, secret: bytes | None, run: str) -> None:
        self._secret, self._run = secret, run.encode()

    def write(self, transfer: bytes, message: Control) -> bytes:
        text = message.model_dump_json().encode()
        return frame(Kind.CONTROL, transfer, self._tag(Kind.CONTROL, transfer, text) + text)

    def write_keys(self, transfer: bytes, generation: int, keys: bytes) -> Iterator[bytes]:
        """Cut a generation's packed null keys into records that any transport can carry."""
        for number, start in enumerate(range(0, len(keys), _PART_BYTES)):
            body = _PART.pack(generation, number) + keys[start : start + _PART_BYTES]
            yield frame(Kind.KEYS, transfer, self._tag(Kind.KEYS, transfer, body) + body)

    def is_authentic(self, record: Record) -> bool:
        expected = self._tag(record.kind, record.transfer, record.body[_TAG_BYTES:])
        return self._secret is not None and hmac.compare_digest(record.body[:_TAG_BYTES], expected)

    def _tag(self, kind: int, transfer: bytes, body: bytes) -> bytes:
        if self._secret is None:
            return bytes(_TAG_BYTES)
        data, person = self._run + transfer + body, _PERSONALISATION[kind]
        tag = hashlib.blake2b(data, key=self._secret, digest_size=_TAG_BYTES, person=person)
        return tag.digest()


class KeyCollector:
    """A filter uses this to put the parts of its null keys together, in any order."""

    def __init__(self, plan: MulticastPlan, signer: Signer) -> None:
        self._plan, self._signer, self._format = plan, signer, SymbolFormat(plan.code.field)
        self._parts: dict[int, dict[int, bytes]] = {}

    def take(self, record: Record) -> Message | None:
        """Take a part. With the last one, return the keys as the source has sent them."""
        if not self._signer.is_authentic(record):
            raise WireError("not authentic")
        plan, (generation, number) = self._plan, _PART.unpack_from(record.body, _TAG_BYTES)
        parts = self._parts.setdefault(generation, {})
        parts[number] = record.body[_TAG_BYTES + _PART.size :]
        count = plan.code.generation_size * plan.filter_symbols
        if len(parts) * _PART_BYTES < self._format.size(count):
            if len(self._parts) > 2 * plan.window:  # so the oldest generation has left the window
                del self._parts[next(iter(self._parts))]
            return None
        data = b"".join(part for _, part in sorted(self._parts.pop(generation).items()))
        keys = self._format.unpack(data, count).reshape(-1, plan.filter_symbols)
        return Message(plan.wiring.network.source, keys, generation)
