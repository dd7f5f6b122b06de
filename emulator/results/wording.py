"""The terminal and the report share these sentences and table cells."""

from collections.abc import Iterable, Iterator, Sequence

from emulator.planning.codes import CodeSummary
from emulator.results.run import RunResult, SinkResult
from emulator.results.tables import Row

# A summary explains a share of the bound below this. Above it, the gap is the usual overhead.
FAR_BELOW = 0.8
# A summary lists at most this many sinks of a broadcast, so that it fits on a screen.
MOST_ROWS = 12
Cells = dict[str, str]


def counted(count: float, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def size_text(size: float) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= 0.9995 * factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size:.0f} B"


def time_text(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:,.2f} s"


def rate_text(bits: float) -> str:
    megabits = bits / 1e6
    return f"{megabits:,.0f} Mbit/s" if megabits >= 999.5 else f"{megabits:.3g} Mbit/s"


def flow_text(packets: float, bits: float | None) -> str:
    """Give a flow in bits per second if that is known, or else in packets per round."""
    if bits is not None:
        return rate_text(bits)
    return f"{packets:.4g} packet{'s' * (f'{packets:.4g}' != '1')} per round"


def _number_text(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _is_stream(result: RunResult) -> bool:
    return any(sink.delay_mean_seconds is not None for sink in result.sinks.values())


def _gossip_text(result: RunResult) -> Iterator[str]:
    count = sum(sink.delivered for sink in result.sinks.values())
    times = {
        "half": result.arrival_p50_seconds,
        "99%": result.arrival_p99_seconds,
        "all": result.arrival_max_seconds,
    }
    arrivals = [f"{who} after {time_text(time)}" for who, time in times.items() if time is not None]
    yield (
        f"Gossip with {result.strategy} reached {count:,} of "
        f"{counted(len(result.sinks), 'honest sink')}{': ' * bool(arrivals)}{', '.join(arrivals)}."
    )
    yield f"No strategy could reach all of them before {time_text(result.arrival_bound_seconds)}."
    if (received := result.received_bytes) and (copies := result.copies_received):
        total = sum(received.values())
        parts = ", ".join(f"{size / total:.1%} {verdict}" for verdict, size in received.items())
        yield f"On average, a sink received {copies:.2f} times the payload's size: {parts}."
    if result.strategy == "rlnc":
        yield code_text(result.code, None)[0]


def _bound_text(result: RunResult) -> Iterator[str]:
    bound, bits, share = result.flow_bound, result.flow_bound_bits_per_second, result.share_of_bound
    if bound == 0:
        yield "The flow bound is 0: in the long run, no uncorrupted flow reaches some sink."
    if bound is None or share is None:
        return
    yield (
        f"The worst sink's goodput was {flow_text(share * bound, bits and share * bits)}, or "
        f"{share:.0%} of the flow bound of {flow_text(bound, bits)}."
    )
    if share >= FAR_BELOW or not result.payload_bytes:
        return
    if _is_stream(result):
        yield "A stream carries no more than its source is offered, so judge it by its delays."
        return
    sending = min(sink.packets_per_round for sink in result.sinks.values()) / bound
    if result.delivered and share < FAR_BELOW * sending:
        yield f"That includes idle time. While the source was sending, the share was {sending:.0%}."
    if result.mode == "planned" and sending < FAR_BELOW:
        yield 'An adaptive transfer may carry more: set transfer.mode = "adaptive".'


def run_text(result: RunResult) -> list[str]:
    """Describe a run's speed and its code."""
    lines = [*(_bound_text if result.strategy is None else _gossip_text)(result)]
    if result.attempts is None or result.bursts is None:
        return lines
    if result.rounds_needed is None:
        return lines + code_text(result.code, result.rounds)
    attempts, bursts = counted(result.attempts, "attempt"), counted(result.bursts, "burst")
    lines.append(f"The adaptive source made {attempts} in {bursts}.")
    if result.rounds_needed:
        lines[-1] += (
            f" Generations needed {result.rounds_needed_mean:.4g} rounds on average, and 99% of "
            f"them at most {result.rounds_needed_p99:.4g}."
        )
    return lines + code_text(result.code, None, "Its last code was")


def code_text(code: CodeSummary, rounds: int | None, start: str = "The code is") -> list[str]:
    """Describe a code in two lines: its sizes, and its rate."""
    sizes = (
        f"{start} {code.scheme} over GF({code.field}), with generations of "
        f"{counted(code.generation_size, 'packet')} of {code.payload_symbols:,} symbols. It is "
        f"built for error rank {code.error_rank}"
    )
    sizes += "." if code.trap_size is None else f", with a trap of size {code.trap_size}."
    rate = (
        f"The code's rate is {code.rate:.3f}. At its error rank, capacity is {code.capacity:.3f} "
        f"and the Singleton bound is {code.singleton_bound:.3f}."
    )
    if code.trap_size is not None and code.rate > code.capacity:
        rate += " The rate is higher only because errors of that rank would need a larger trap."
    if rounds is not None:
        rate += f" An attempt lasts {counted(rounds, 'round')}."
    return [sizes, rate]


def run_headline(result: RunResult) -> str:
    if lacking := [name for name, sink in result.sinks.items() if not sink.delivered]:
        return f"Not delivered: the exact payload did not reach {listed(lacking)}"
    return f"Delivered: every sink holds the exact {counted(result.payload_bytes, 'byte')}"


def traffic_text(result: RunResult) -> str:
    text = f"The run made {counted(result.packet_hops, 'packet hop')} in "
    text += time_text(result.transfer_seconds)
    if result.transport == "memory":
        text += f" of virtual time, and took {time_text(result.emulation_seconds)} to emulate."
    else:
        text += f". The transport lost {counted(result.transport_losses, 'packet')}."
    for sentence, count, noun in (
        (" Emulated links lost {}.", result.emulated_losses, "packet"),
        (" Full queues dropped {}.", result.queue_drops, "packet"),
        (" Nodes rejected {}.", result.rejected, "message"),
        (" The source timed out on {}.", result.timeouts, "burst"),
    ):
        text += sentence.format(counted(count, noun)) if count else ""
    return text


def defence_text(result: RunResult) -> list[str]:
    lines = []
    if result.filters:
        dropped = counted(result.filtered, "polluted packet")
        lines.append(f"Filtering at {listed(result.filters)} dropped {dropped}.")
    if result.filters and result.filter_key_delay_seconds is not None:
        share = result.filter_key_bytes / len(result.filters) / max(1, result.payload_bytes)
        lines.append(
            f"The filters' keys took {size_text(result.filter_key_bytes)} out of band"
            + f" ({share:.2%} of the payload for each filter)" * bool(result.payload_bytes)
            + f", and arrived within {time_text(result.filter_key_delay_seconds)}."
        )
    if result.suspects:
        links = listed(f"{tail} -> {head}" for tail, head in result.suspects)
        lines.append(f"The pollution may have entered on these suspect links: {links}.")
    return lines


def _table(labels: Iterable[Cells], values: Sequence[Cells]) -> list[Cells]:
    """Put each row's labels before its values, and leave out the columns that no row fills."""
    filled = [name for name in values[0] if any(cells[name] != "-" for cells in values)]
    rows = zip(labels, values, strict=True)
    return [label | {name: cells[name] for name in filled} for label, cells in rows]


def _sink_cells(result: RunResult, sink: SinkResult, is_stream: bool) -> Cells:
    if sink.generations is None:
        cells = {"copy": "wrong" if sink.wrong else "exact" if sink.delivered else "incomplete"}
    else:
        cells = {
            "generations decoded": f"{sink.decoded:,} of {sink.generations:,}",
            "failed attempts": f"{sink.failed_attempts:,}",
            "wrong": f"{sink.wrong:,}",
        }
    if not is_stream:  # whose delays take the room of these columns
        cells["error rank"] = _number_text(sink.error_rank_max, "d")
        cells["injected rank"] = _number_text(sink.injected_rank_max, "d")
    if result.strategy is not None:
        return cells | {"reached after": time_text(sink.arrival_seconds)}
    if result.flow_bound_bits_per_second is None:
        cells["packets per round"] = f"{sink.packets_per_round:.3f}"
    else:
        cells["goodput"] = rate_text(8 * sink.goodput_bytes_per_second)
    return cells | {
        "mean latency": time_text(None if is_stream else sink.latency_mean_seconds),
        "mean delay": time_text(sink.delay_mean_seconds),
        "median delay": time_text(sink.delay_p50_seconds),
        "p99 delay": time_text(sink.delay_p99_seconds),
    }


def sink_rows(result: RunResult) -> list[Cells]:
    """Make a row for each sink. A large broadcast gets none, since its percentiles say more."""
    if result.rounds is None and len(result.sinks) > MOST_ROWS:
        return []
    is_stream = _is_stream(result)
    values = [_sink_cells(result, sink, is_stream) for sink in result.sinks.values()]
    return _table(({"sink": name} for name in result.sinks), values)


def _point_cells(row: Row) -> Cells:
    low, high = (_number_text(row[f"failure_rate_{end}"], ".2g") for end in ("low", "high"))
    # A stream's throughput only repeats its load.
    speed = {} if row["flow_bound"] is None or row["delay_mean_seconds"] is not None else row
    return {name: f"{row[name]:,}" for name in ("trials", "failures", "wrong")} | {
        "failure rate (95% CI)": f"{low} to {high}" if row["trials"] else "not built",
        "share of bound": _number_text(speed.get("share_of_bound"), ".0%"),
        "packets per round": _number_text(speed.get("packets_per_round"), ".3f"),
        "sinks reached": _number_text(row["reached"], ".1%"),
        "time to 99%": time_text(row["arrival_p99_seconds"]),
        "copies received": _number_text(row["copies_received"], ".2f"),
        "mean delay": time_text(row["delay_mean_seconds"]),
        "p99 delay": time_text(row["delay_p99_seconds"]),
        "code rate": _number_text(row["rate"], ".3f"),
    }


def point_rows(rows: Sequence[Row], varied: Sequence[str]) -> list[Cells]:
    """Make a row for each point of a sweep."""
    labels = ({key: str(row[key]) for key in varied} for row in rows)
    return _table(labels, list(map(_point_cells, rows)))


def reasons(rows: Sequence[Row], varied: Sequence[str]) -> list[str]:
    """Say why each point that has no trials could not be built."""
    return [
        f"The point {', '.join(f'{key} = {row[key]}' for key in varied) or 'of this sweep'} could "
        f"not be built: {row['reason']}."
        for row in rows
        if row["reason"]
    ]
