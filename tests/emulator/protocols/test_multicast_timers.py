"""A multicast's timers for real transports are tried on the virtual clock, which repeats."""

import asyncio
from collections import Counter

import numpy as np
import pytest

import emulator
from codec.code import Protection
from emulator.network.packet import Message
from emulator.planning.planner import make_plan
from emulator.protocols.multicast.header import Attempt, Burst
from emulator.protocols.multicast.outlets import Outlets
from emulator.protocols.multicast.relay import Forwarder
from emulator.protocols.multicast.rounds import RoundKeeper
from emulator.protocols.multicast.source import Source
from emulator.protocols.multicast.timeouts import Backlog, Timeouts
from emulator.protocols.multicast.transfer import MulticastTransfer
from emulator.transports.job import Job
from emulator.transports.memory import run_in_memory

SMALL = {"code.scheme": "trapping", "code.payload_symbols": 100, "transfer.mode": "adaptive"}


def line(hops, **links):
    return {"topology": {"kind": "line", "hops": hops}, "links": links}


def real_plan(scenario, packets=1, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    settings = SMALL | {"transport.kind": "udp", "payload.size": 100 * packets} | changes
    return make_plan(emulator.load_scenario(scenario, settings))


# The source's wait for reports.


@pytest.mark.parametrize(
    ("hops", "encoding", "delays"),
    [
        pytest.param(1, 0, [4], id="a slow start"),
        pytest.param(60, 0, [15], id="a slow start on many links"),
        pytest.param(1, 1, [40], id="a code that is slow to compute"),
        pytest.param(1, 0, [1, 2.5, 6, 15], id="a broker that gets slower"),
        pytest.param(1, 0, [0.01] * 50 + [0.8], id="a hiccup"),
        pytest.param(1, 0, [3, 0.01, 0.01, 0.01, 0.01] * 5, id="one slow sink in five"),
    ],
)
def test_a_report_that_is_only_slow_is_not_taken_for_lost(hops, encoding, delays):
    timeouts = Timeouts(real_plan(line(hops)))
    timeouts.note_encoding(encoding)
    for delay in delays:
        assert delay < timeouts.timeout < timeouts.patience / 2
        timeouts.note_report(delay)


def test_one_slow_report_does_not_make_every_later_loss_slow_to_repair():
    timeouts = Timeouts(real_plan(line(1)))
    for delay in [20] + [0.01] * 50:
        timeouts.note_report(delay)
    assert timeouts.timeout < 2


@pytest.mark.parametrize(
    ("links", "seconds"),
    [({"round": "0.1 ms"}, 8), ({"round": "0.1 s"}, 800), ({"delay": "1 s"}, 120)],
    ids=["fast links", "slow links", "long links"],
)
def test_a_sink_outlasts_an_outage_that_is_short_for_its_links(links, seconds):
    outage = {"failures": [{"link": ["s", "t"], "until": f"{seconds} s"}]}
    result = emulator.run(line(1, **links) | outage, settings=SMALL | {"payload.size": 100})
    assert result.delivered and seconds < result.transfer_seconds < 1.1 * seconds


# The source's pauses after a stall.


def pauses(lateness, **links):
    """The pauses by their bursts, which are 1/3 s apart and have reports that are so late."""
    plan = real_plan(line(2, **links), transfer__feedback_delay=0)
    backlog, now, taken = Backlog(plan), 0.0, {}
    for position, late in enumerate(lateness):
        backlog.note_burst(position, now)
        backlog.note_report(0, position, now + plan.timing.arrival["t"] + late)
        if seconds := backlog.take_pause(now):
            taken[position] = seconds
        now += 1 / 3 + seconds
    return taken


def test_a_delay_that_is_small_for_the_clock_or_for_the_network_is_left_alone():
    assert pauses([0.008] * 100) == pauses([0.04] * 100, delay="0.5 s") == {}


def test_a_delay_that_varies_costs_few_pauses_and_does_not_hide_a_stall():
    lateness = np.random.default_rng(0).uniform(0.4, 0.6, 300)
    lateness[200] = 1.5
    taken = pauses(lateness)
    assert taken.pop(200) == pytest.approx(1.5) and sum(taken.values()) < 0.04 * 100


def test_a_small_backlog_amid_varying_delays_is_drained_in_the_end():
    assert any(position > 50 for position in pauses([0.1, 0.2] * 50))


def stall_before_bursts(monkeypatch, seconds):
    """Make the source's first round of each burst so late, as a busy host would."""
    send_burst = Source._send_burst

    async def late(self, generation):
        await asyncio.sleep(seconds)
        await send_burst(self, generation)

    monkeypatch.setattr(Source, "_send_burst", late)


def test_a_source_that_wakes_a_little_late_loses_no_time(monkeypatch):
    plan = real_plan(line(1), 500)
    usual = run_in_memory(Job(plan)).source.seconds
    stall_before_bursts(monkeypatch, 0.005)
    assert run_in_memory(Job(plan)).source.seconds < 1.03 * usual


def test_a_source_that_has_stalled_does_not_flood_its_link(monkeypatch):
    rounds_at, send_round = Counter(), Outlets.send_round
    monkeypatch.setattr(
        Outlets, "send_round", lambda *call: rounds_at.update([call[-1]]) or send_round(*call)
    )
    stall_before_bursts(monkeypatch, 0.3)
    assert run_in_memory(Job(real_plan(line(1), 100))).delivered
    assert max(rounds_at.values()) < 16


# Relays and filters.


def test_a_relay_that_has_stalled_sends_its_backlog(monkeypatch):
    async def stalled(self, inbox):
        await asyncio.sleep(0.9)
        await run(self, inbox)

    run = Forwarder.run
    monkeypatch.setattr(Forwarder, "run", stalled)
    outcome = run_in_memory(Job(real_plan(line(2), 600, transfer__rounds=60)))
    assert (outcome.delivered, outcome.traffic.rejected) == (True, 0)


def test_a_filter_does_not_ask_for_keys_that_are_a_little_late(monkeypatch):
    def deal_late(*call):
        dealt.append(asyncio.get_running_loop().call_later(0.2, deal, *call))

    dealt, deal = [], Source._deal_keys
    monkeypatch.setattr(Source, "_deal_keys", deal_late)
    assert run_in_memory(Job(real_plan(line(2) | {"filters": {"nodes": ["r1"]}}))).delivered
    assert len(dealt) == 1


class Junction:
    """The rounds at the butterfly's node c, whose packets a test hands over one by one."""

    def __init__(self):
        plan = real_plan({"topology": {"kind": "butterfly"}})
        self.links, self.slack = plan.wiring.blueprint.links_at["c"][0], plan.slack("c")
        self.delay = plan.timing.departure["c"]
        self.keeper = RoundKeeper(plan, "c", lambda attempt: "store", 1000)
        self.burst = Burst(Attempt(0, 0, Protection(0)), 200)

    def bring(self, link, number, now=None):
        """Hand over a packet, by default on time. Returns the rounds that are then over."""
        message = Message("", b"", 0, self.links[link], (self.burst, number, number / 1000))
        message._arrival = number / 1000 + self.delay if now is None else now
        self.keeper.note(message)
        return self.over(message._arrival)

    def over(self, now):
        numbers = []
        self.keeper.hand_out(now, lambda burst, number, *_: numbers.append(number))
        return numbers

    def time_out(self, late=0.0):
        return self.over(self.keeper.deadline + late)


def test_a_relay_that_first_hears_a_later_round_still_sends_those_before():
    node = Junction()
    assert node.bring(0, 2) == []
    assert [node.bring(1, number, 0.01) for number in range(3)] == [[0], [1], [2]]


def test_a_relay_waits_for_a_link_that_misses_a_few_slots_and_not_for_a_dead_one():
    node = Junction()
    for number in range(100):
        node.bring(0, number, 0.0)
    waits = []
    while (not waits or waits[-1][-1] < 99) and (rounds := node.time_out()):
        waits.append(rounds)
    assert 10 < len(waits) < 40 and waits[-1][-1] == 99


def test_a_relay_waits_again_if_its_timer_was_late_but_not_if_only_slightly():
    node = Junction()
    node.bring(0, 0)
    assert node.time_out(late=node.slack / 2) == []
    assert node.time_out(late=0.002)[0] == 0


@pytest.mark.parametrize(
    ("now", "source_time", "is_admitted"), [(0, 0.8, True), (100, 120, True), (1, 60, False)]
)
def test_a_packet_may_come_from_a_clock_that_is_ahead_but_not_from_the_future(
    monkeypatch, now, source_time, is_admitted
):
    async def lead(self):
        await asyncio.sleep(now)
        attempt = Attempt(0, 0, Protection(0, 2), b"any seal")
        stamp = Burst(attempt, 32, position=round(1000 * source_time)), 0, source_time
        self.source, source = None, self.source  # the source's own host takes no packets
        admitted.append(self.admit(Message("s", np.zeros(132, np.uint8), 0, 0, stamp)) is not None)
        self.source = source
        return await usual(self)

    admitted, usual = [], MulticastTransfer.lead
    monkeypatch.setattr(MulticastTransfer, "lead", lead)
    run_in_memory(Job(real_plan(line(1))))
    assert admitted == [is_admitted]
