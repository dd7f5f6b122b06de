"""These figures of a run show when a broadcast or a stream arrived."""

from collections.abc import Mapping

import numpy as np

from emulator.report.figures import Exhibit, from_zero, legend_above, new_axes, short
from emulator.report.marks import COLOURS, GUIDE, marked
from emulator.results.delays import Delays
from emulator.results.run import RunResult


def reached(result: RunResult) -> Exhibit:
    arrivals = (sink.arrival_seconds for sink in result.sinks.values())
    times = sorted(1e3 * time for time in arrivals if time is not None)
    bound = 1e3 * (result.arrival_bound_seconds or 0)
    end = 1.08 * max([bound, 1e-3, *times[-1:]])
    figure, axes = new_axes("time (ms)", "honest sinks reached (%)")
    shares = 100 * np.arange(len(times) + 1) / len(result.sinks)
    axes.step([0, *times, end], [*shares, shares[-1]], where="post", label=result.strategy, lw=2)
    axes.axvline(bound, color=GUIDE, ls="--", lw=1, label="bound for the last sink")
    axes.set(xlim=(0, end), ylim=(-3, 103))
    legend_above(axes)
    caption = (
        "A sink is reached when it has the whole payload. The bound is the source's time to send "
        "the payload once, plus the delay to the farthest sink."
    )
    return Exhibit("reached", "Sinks reached over time", caption, figure)


def bandwidth(result: RunResult) -> Exhibit:
    received, whole = result.received_bytes or {}, max(1, result.payload_bytes * len(result.sinks))
    figure, axes = new_axes("bytes that a sink received / payload size", "")
    colours = COLOURS[0], "#9e9e9e", COLOURS[1], GUIDE  # in the order of `VERDICTS`
    bars = axes.barh(list(received), [size / whole for size in received.values()], color=colours)
    axes.bar_label(bars, fmt="%.3f", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.14)
    axes.grid(visible=False, axis="y")
    caption = (
        "Innovative packets raised a sink's rank, and duplicates did not. Polluted packets failed "
        "its checks, or spoilt a generation. Control messages carry no payload. Packets that were "
        "still in flight when the run ended are not counted."
    )
    return Exhibit("bandwidth", "Where the bandwidth went", caption, figure)


def delays(by_sink: Mapping[str, Delays]) -> list[Exhibit]:
    spread, left = new_axes("in-order delay (ms)", "messages delivered within it (%)")
    course, right = new_axes("time at which the message was offered (s)", "in-order delay (ms)")
    for sink, mark in marked(by_sink).items():
        seconds, shares = np.array(by_sink[sink].curve()).T
        x, y = 1e3 * np.r_[seconds[0], seconds], 100 * np.r_[0, shares]
        left.step(x, y, where="post", label=short(sink), **mark.line())
        offered, waited = np.array(by_sink[sink].samples.kept).T
        size = 2 + mark.line()["linewidth"]
        right.plot(offered, 1e3 * waited, ".", ms=size, color=mark.colour, label=short(sink))
    left.set_xlim(left=0)
    from_zero(right)
    for axes in (left, right):
        legend_above(axes)
    meaning = "A delay runs from a message's offer until it and all before it have been delivered."
    sample = "Each dot is one of a sample of messages. If delays keep rising, the load is too high."
    return [
        Exhibit("delay", "The distribution of the delay", meaning, spread),
        Exhibit("delay-over-time", "Delay along the stream", sample, course),
    ]
