"""Every gossip message other than a coded packet ends in a tag, which shows any change."""

import hashlib
from enum import IntEnum

_TAG_BYTES = 8


class MessageKind(IntEnum):
    """A message's first byte says what it holds."""

    #: What the sender lacks of a generation, as a big-endian number. Zero means "done".
    STATUS = 0
    #: The same, with a request for the receiver's status.
    QUERY = 1
    #: The source's commitments to a generation, with which filters check coded packets.
    COMMITMENTS = 2
    #: A chunk of one of the baseline strategies.
    CHUNK = 3


class MessageSigner:
    """A signer stands in for the hashes and signatures of a real system.

    Every node has the key, and no attack uses it, so attackers can destroy a message but not
    forge one.
    """

    def __init__(self, key: bytes) -> None:
        self._key = key

    def sign(self, kind: MessageKind, generation: int, body: bytes) -> bytes:
        message = bytes([kind]) + body
        return message + self._tag(generation, message)

    def is_intact(self, generation: int, message: bytes) -> bool:
        signed = memoryview(message)[:-_TAG_BYTES]
        return len(signed) > 0 and message[-_TAG_BYTES:] == self._tag(generation, signed)

    def _tag(self, generation: int, message: bytes | memoryview) -> bytes:
        salt = generation.to_bytes(16, "big")
        return hashlib.blake2b(message, digest_size=_TAG_BYTES, key=self._key, salt=salt).digest()


def body_of(message: bytes) -> bytes:
    return message[1:-_TAG_BYTES]
