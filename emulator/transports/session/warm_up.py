"""The warm-up compiles or loads the arithmetic kernels before any real clock or timeout runs."""

from contextlib import suppress

from codec import DecodeError, Field, make_code
from emulator.planning.plan import AdaptivePlan, Plan

# A larger generation takes so long to code that the first call's extra time does not show.
_LARGEST_TRIAL_SYMBOLS = 1 << 20


def warm_up(plan: Plan) -> None:
    """Use the field and the code once. No relay, attack or protocol sees any of this."""
    field = Field(plan.code.field)
    matrix = field.identity(2)
    field.prefix_ranks(field.subtract(matrix, field.matmul(matrix, matrix)))
    field.rank(matrix)
    if plan.code.generation_size * plan.code.payload_symbols <= _LARGEST_TRIAL_SYMBOLS:
        code = plan.code.build(b"")
        with suppress(DecodeError):
            code.decode(code.encode(bytes(code.data_bytes), 0), 0)
    if (
        isinstance(plan, AdaptivePlan)
        and plan.code.scheme == "sparse-graph"
        and field.tier != "galois"
    ):
        # The codes that the source will learn have a graph, whose kernel depends on their size.
        for size in (8, 64):
            code = make_code(
                "sparse-graph",
                generation_size=size,
                payload_symbols=128,
                error_rank=size // 2,
                field=field.order,
            )
            with suppress(DecodeError):
                code.decode(code.encode(bytes(code.data_bytes))[size // 2 :])
