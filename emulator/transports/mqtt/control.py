"""Control messages: a 16-byte keyed tag, then JSON."""

import hashlib
import hmac
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from emulator.results.tally import Report
from emulator.transports.wire import Kind, Record, WireError, frame

TAG_BYTES = 16


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Hello(_Message):
    """From a node to the source, as a heartbeat. Its record names the transfer that it joined."""

    type: Literal["hello"] = "hello"
    node: int
    nonce: Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
    leaving: bool = False


class Start(_Message):
    """From the source to all, as a heartbeat. A node joins once it finds its own nonce here."""

    type: Literal["start"] = "start"
    nonces: list[str]
    elapsed: float | None


class Verdict(_Message):
    """From a sink to the source."""

    type: Literal["verdict"] = "verdict"
    report: Report


class End(_Message):
    """From the source to all. The transfer id is a hash of `token`, so relays need no key."""

    type: Literal["end"] = "end"
    token: str
    delivered: bool
    wrong: list[int]
    error: str | None


Message = Hello | Start | Verdict | End
_ANY: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="type")])


def transfer_id(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()[:8]


class Signer:
    """Writes and reads control records. Without the secret, tags are zero and none is trusted."""

    def __init__(self, secret: bytes | None, run: str) -> None:
        self._secret, self._run = secret, run.encode()

    def write(self, transfer: bytes, message: Message) -> bytes:
        text = message.model_dump_json().encode()
        return frame(Kind.CONTROL, transfer, self._tag(transfer, text) + text)

    def read(self, record: Record) -> tuple[Message, bool]:
        """The message, and whether it is authentic."""
        tag, text = record.body[:TAG_BYTES], record.body[TAG_BYTES:]
        try:
            message = _ANY.validate_json(text)
        except ValidationError:
            raise WireError("not a control message") from None
        expected = self._tag(record.transfer, text)
        return message, self._secret is not None and hmac.compare_digest(tag, expected)

    def _tag(self, transfer: bytes, text: bytes) -> bytes:
        if self._secret is None:
            return bytes(TAG_BYTES)
        return hashlib.blake2b(
            self._run + transfer + text,
            key=self._secret,
            digest_size=TAG_BYTES,
            person=b"ncemu/1 control",
        ).digest()
