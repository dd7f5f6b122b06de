"""A scenario's code, with its sizes settled and its key still open."""

from dataclasses import dataclass
from functools import lru_cache

from codec import Code, make_code, theory
from codec.schemes import SCHEMES
from emulator.errors import at_key
from emulator.scenario.effects import code_options
from emulator.scenario.keys import emulation_key
from emulator.scenario.settings import CodeSettings


@dataclass(frozen=True)
class CodeSpec:
    scheme: str
    field: int
    generation_size: int
    payload_symbols: int
    error_rank: int
    options: tuple[tuple[str, object], ...]

    @classmethod
    def of(cls, settings: CodeSettings, error_rank: int, trap_size: int | None) -> "CodeSpec":
        options = code_options(settings)
        if trap_size is not None and "trap_size" in SCHEMES[settings.scheme].options:
            options["trap_size"] = trap_size
        if settings.degrees is not None and "degrees" in options:
            options["degrees"] = tuple(sorted(settings.degrees.items()))
        sizes = settings.field, settings.generation_size, settings.payload_symbols
        return cls(settings.scheme, *sizes, error_rank, tuple(sorted(options.items())))

    def build(self, key: bytes) -> Code:
        with at_key("code"):
            return _build(self, key, SCHEMES[self.scheme])

    def emulated(self, seed: int) -> Code:
        """With the key that the seed gives: for planning and trials, which keep no secret."""
        return self.build(emulation_key(seed))


@lru_cache(maxsize=4)
def _build(spec: CodeSpec, key: bytes, _kind: type[Code]) -> Code:
    """The scheme's class is part of the cache's key, since a user may register a name again."""
    options = {
        name: dict(value) if isinstance(value, tuple) else value for name, value in spec.options
    }
    return make_code(
        spec.scheme,
        generation_size=spec.generation_size,
        payload_symbols=spec.payload_symbols,
        error_rank=spec.error_rank,
        field=spec.field,
        key=key,
        **options,
    )


@dataclass(frozen=True)
class CodeSummary:
    """A code's sizes, and its rate beside the two bounds at its own λ and ω."""

    scheme: str
    field: int
    generation_size: int
    payload_symbols: int
    error_rank: int
    trap_size: int | None
    data_bytes: int
    rate: float
    capacity: float
    singleton_bound: float

    @classmethod
    def of(cls, code: Code) -> "CodeSummary":
        shares = code.generation_size / code.packet_symbols, code.error_rank / code.generation_size
        return cls(
            code.scheme,
            code.field.order,
            code.generation_size,
            code.payload_symbols,
            code.error_rank,
            code.trap_size,
            code.data_bytes,
            code.rate,
            theory.capacity(*shares),
            theory.singleton_bound(*shares),
        )

    @property
    def data_packets(self) -> float:
        """User data a generation, in packet payloads."""
        size, symbols = self.generation_size, self.payload_symbols
        return self.rate * size * (size + symbols) / symbols
