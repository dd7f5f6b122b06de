"""The warm-up compiles or loads the arithmetic kernels before any real clock or timeout runs."""

from contextlib import suppress
from functools import partial

from codec import DecodeError, Field, make_code
from emulator.planning.plan import AdaptivePlan, Plan

# A larger generation takes so long to code that the first call's extra time does not show.
_LARGEST_TRIAL_SYMBOLS = 1 << 20
# The codes that an adaptive source learns have a graph. Its kernel uses half of a vector register
# or a whole one, depending on the generation's size.
_TRIAL_GENERATION_SIZES = (8, 64)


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
    learns_graphs = isinstance(plan, AdaptivePlan) and plan.code.scheme == "sparse-graph"
    if learns_graphs and field.tier != "galois":
        make = partial(make_code, "sparse-graph", payload_symbols=128, field=field.order)
        for size in _TRIAL_GENERATION_SIZES:
            code = make(generation_size=size, error_rank=size // 2)
            with suppress(DecodeError):
                code.decode(code.encode(bytes(code.data_bytes))[size // 2 :])
