"""This module describes a scenario's code, whose sizes are settled before it has a key."""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil, log2

from codec import Code, Field, make_code, theory
from codec.code import Protection, check_sizes
from codec.schemes import SCHEMES
from emulator.errors import ScenarioError, at_key
from emulator.registry import is_built_in
from emulator.scenario.effects import code_options
from emulator.scenario.keys import emulation_key
from emulator.scenario.settings import CodeSettings, Scenario

# Until a sink has reported, a trap allows for an injected rank of ℓ. It allows for up to this many
# times ℓ, which a sink behind a strong jammer meets, while that takes no more than this share of
# the payload.
_FEARED_GENERATIONS, _CHEAP_TRAP_SHARE = 2.5, 1 / 16
# Without a trap, each injected dimension costs a whole packet, so only this share of ℓ is allowed.
_FEARED_SHARE = 1 / 8
# A protocol's trap takes no more than about this share of a short payload, to leave room for data.
_LARGEST_TRAP_SHARE = 0.5


@dataclass(frozen=True)
class CodeSpec:
    """A specification holds everything that defines a code except its key."""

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

    @property
    def packet_symbols(self) -> int:
        return self.generation_size + self.payload_symbols

    @property
    def payload_bytes(self) -> float:
        """The bytes that a packet's payload symbols could hold."""
        return self.payload_symbols * log2(self.field) / 8

    @property
    def sizes(self) -> Protection:
        trap = dict(self.options).get("trap_size")
        return Protection(self.error_rank, trap if isinstance(trap, int) else None)

    def sized(self, sizes: Protection) -> "CodeSpec":
        options = dict(self.options)
        if "trap_size" in options:
            options["trap_size"] = sizes.trap_size
        return replace(self, error_rank=sizes.error_rank, options=tuple(options.items()))

    def build(self, key: bytes) -> Code:
        with at_key("code"):
            return _build(self, key, SCHEMES[self.scheme])

    def emulated(self, seed: int) -> Code:
        """Build the code with the seed's key, for planning and trials, which keep no secret."""
        return self.build(emulation_key(seed))


@lru_cache(maxsize=8)
def _build(spec: CodeSpec, key: bytes, kind: type[Code]) -> Code:
    """Build a code. `kind` is part of the cache's key, since a user may register a name again."""
    options = {
        name: dict(value) if isinstance(value, tuple) else value for name, value in spec.options
    }
    if "masked" in kind.options and is_built_in(kind):
        options.setdefault("masked", True)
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
    """A summary gives a code's sizes, and its rate beside the two bounds at its own λ and ω."""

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
        """The user's data in one generation, measured in packet payloads."""
        size, symbols = self.generation_size, self.payload_symbols
        return self.rate * size * (size + symbols) / symbols


def packet_bits(code: CodeSettings | CodeSpec) -> int:
    """The bits that a coded packet takes on a link, with its coding coefficients."""
    return (code.generation_size + code.payload_symbols) * (code.field - 1).bit_length()


def protection_for(settings: CodeSettings, field: Field, erased: int, injected: int) -> Protection:
    """The sizes that the scheme needs to decode with so many dimensions lost and injected."""
    return SCHEMES[settings.scheme].protection(
        erased=erased,
        injected=injected,
        generation_size=settings.generation_size,
        payload_symbols=settings.payload_symbols,
        field=field,
        **code_options(settings),
    )


def feared_rank(settings: CodeSettings, *, has_trap: bool) -> float:
    """The injected rank that a code allows for while nothing is known of the attackers."""
    size, cheap = settings.generation_size, _CHEAP_TRAP_SHARE * settings.payload_symbols
    return max(size, min(_FEARED_GENERATIONS * size, cheap)) if has_trap else _FEARED_SHARE * size


def has_trap(code: Code) -> bool:
    """Whether a sink can tell from single packets, by their syndromes, that they are polluted."""
    return code.syndromes(code.field.zeros(1, code.packet_symbols), 0) is not None


def with_fixed_sizes(settings: CodeSettings, need: Protection) -> Protection:
    """Take the sizes that the user set, and the needed ones for the rest."""
    is_fixed = settings.error_rank != "auto" and SCHEMES[settings.scheme].corrects_errors
    rank = settings.error_rank if is_fixed else min(need.error_rank, settings.generation_size - 1)
    is_kept = settings.trap_size != "auto" and need.trap_size is not None
    return Protection(int(rank), int(settings.trap_size) if is_kept else need.trap_size)


def weakest_code(scenario: Scenario) -> CodeSpec:
    """The code with the least protection that the scenario allows. Bad sizes are refused here."""
    settings = scenario.code
    with at_key("code"):
        check_sizes(settings.generation_size, settings.payload_symbols)
        field = Field(settings.field)
    code = CodeSpec.of(settings, *with_fixed_sizes(settings, protection_for(settings, field, 0, 0)))
    code.emulated(scenario.seed)
    return code


def protocol_code(scenario: Scenario, injected: int | None = None) -> CodeSpec:
    """The code for a protocol that the planner cannot try out, against this injected rank.

    By default, sizes that are left open are those of an adaptive source that has had no report.
    """
    settings, weakest = scenario.code, weakest_code(scenario)
    code = weakest.emulated(scenario.seed)
    if injected is None:
        injected = ceil(feared_rank(settings, has_trap=has_trap(code)))
    injected = min(injected, int(_LARGEST_TRAP_SHARE * settings.payload_symbols))
    need = protection_for(settings, code.field, 0, injected)
    stronger = CodeSpec.of(settings, *with_fixed_sizes(settings, need))
    try:
        stronger.emulated(scenario.seed)
    except ScenarioError:
        return weakest
    return stronger
