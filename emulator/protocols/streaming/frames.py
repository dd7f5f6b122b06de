"""A frame is a part of the payload with a tag, by which a sink detects that it was changed."""

import hashlib
import hmac
import zlib

_LENGTH_BYTES, _TAG_BYTES, _CHECKSUM_BYTES = 4, 8, 4
#: The bytes that a frame adds to its data.
OVERHEAD = _LENGTH_BYTES + _TAG_BYTES
#: What a sink that has met a corrupted packet suggests.
ADVICE = 'corrects no errors; transfer.mode = "adaptive" does'


class Framer:
    """A framer adds the data's length and a keyed tag, which also covers its sequence number.

    Trailing zeros do not matter to a frame, so frames of different lengths can be combined.

    >>> framer = Framer(b"key")
    >>> frame = framer.seal(7, b"data")
    >>> framer.open(7, frame + bytes(20)), framer.open(8, frame)
    (b'data', None)
    """

    def __init__(self, key: bytes | None) -> None:
        assert key is not None, "only the source and the sinks have the key"
        self._key = hashlib.blake2b(key, person=b"stream frames").digest()

    def seal(self, number: int, data: bytes) -> bytes:
        tag = hashlib.blake2b(number.to_bytes(8) + data, key=self._key, digest_size=_TAG_BYTES)
        return len(data).to_bytes(_LENGTH_BYTES) + data + tag.digest()

    def open(self, number: int, frame: bytes) -> bytes | None:
        """Return the data, or None if this is not the frame that was sealed with this number."""
        length = int.from_bytes(frame[:_LENGTH_BYTES])
        data = (frame + bytes(_TAG_BYTES))[_LENGTH_BYTES : _LENGTH_BYTES + length]
        is_intact = hmac.compare_digest(self.seal(number, data).rstrip(b"\0"), frame.rstrip(b"\0"))
        return data if is_intact else None


def with_checksum(data: bytes, number: int = 0) -> bytes:
    """Append a checksum to an acknowledgement. Relays read those too, so it has no key."""
    return data + zlib.crc32(number.to_bytes(8) + data).to_bytes(_CHECKSUM_BYTES)


def without_checksum(packet: bytes, number: int = 0) -> bytes | None:
    data = packet[:-_CHECKSUM_BYTES]
    return data if with_checksum(data, number) == packet else None
