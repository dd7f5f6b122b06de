"""What a plan's windows, timers and first codes do for a transfer."""

from pathlib import Path

import pytest

import emulator
from emulator.network.link_model import LinkModel
from emulator.planning import plan as plans
from emulator.planning.codes import protocol_code

LINK = {"kind": "line", "hops": 1}
MESH = {"kind": "random-regular", "nodes": 12, "degree": 6}
SEEDS = pytest.mark.parametrize("seed", [1, 2])


def run(mode, generations, topology=LINK, **settings):
    """Send so many generations of 8 packets. Keys have `__` in place of dots."""
    tables = {
        "topology": topology,
        "code": {"scheme": "plain", "generation_size": 8, "payload_symbols": 60},
        "transfer": {"mode": mode},
        "payload": {"size": generations * (8 * 60 - 16)},
    }
    return emulator.run(tables, settings={k.replace("__", "."): v for k, v in settings.items()})


def last_packet_lost(**settings):
    """One attempt, in which c waits in vain for the last packet, and then sends what t needs."""
    edges = [["s", "c"], ["s", "b"], ["b", "c"], *[["c", "d"], ["d", "t"]] * 2]
    outage = {"link": ["s", "c"], "at": "2.5 ms", "until": "1 s"}
    once = {"transfer__rounds": 4, "transfer__retries": 0, "code__generation_size": 7}
    return run("planned", 0, {"edges": edges}, failures=[outage], **once, **settings)


def busy_share(result):
    """The share of the time in which a single link, of one packet a millisecond, was sending."""
    assert result.delivered
    return result.packet_hops / 1000 / result.transfer_seconds


@pytest.fixture
def _busy_host(monkeypatch):
    """Plan as for a real transport, and let longer link delays stand for the host's own."""
    monkeypatch.setattr(plans.Plan, "is_real_time", True)
    monkeypatch.setattr(LinkModel, "longest_delay", 0.001)


def test_a_planned_source_does_not_wait_for_reports():
    assert busy_share(run("planned", 40, links__delay="4 ms")) > 0.9


@SEEDS
def test_an_adaptive_source_sends_on_while_generations_wait_for_repairs(seed):
    assert busy_share(run("adaptive", 60, seed=seed, links={"delay": "10 ms", "loss": 0.2})) > 0.85


def test_the_largest_generations_still_overlap(monkeypatch):
    monkeypatch.setattr(plans, "MAX_WINDOW_SYMBOLS", 1)
    assert busy_share(run("adaptive", 40, links__delay="10 ms")) > 0.8


@pytest.mark.parametrize("delay", ["1 ms", "1.3 ms", "7 ms"])
def test_a_packet_is_in_time_although_the_node_before_waited_for_its_timer(delay):
    assert last_packet_lost(links__delay=delay).delivered


def test_nodes_wait_out_a_traces_short_stalls():
    Path("stalls").write_text("".join(f"{ms}\n" for ms in range(1, 451) if ms % 150 < 40))
    long = {"code__payload_symbols": 1400, "payload__size": 400_000}
    result = run("adaptive", 0, {"kind": "line", "hops": 2}, links__trace="stalls", **long)
    # Nothing is lost, so no packet beyond a generation's 8 should cross either link.
    assert result.delivered and result.packet_hops < 1.05 * 2 * 8 * result.attempts


def test_the_source_outlasts_a_traces_longest_stall():
    Path("stall").write_text("s,Mbit/s\n0,10\n0.2,0\n30,10\n60,10\n")
    long = {"code__payload_symbols": 1400, "payload__size": 600_000}
    assert run("adaptive", 0, links__trace="stall", **long).delivered


@pytest.mark.usefixtures("_busy_host")
class TestOnARealTransport:
    def test_a_planned_source_sends_on_while_reports_are_late(self, monkeypatch):
        monkeypatch.setattr(plans.MulticastPlan, "round_trip", 0.002)
        assert busy_share(run("planned", 30, transfer__feedback_delay="50 ms")) > 0.7

    def test_a_planned_attempt_survives_a_stall(self):
        stall = {"link": ["a", "c"], "delay": "300 ms", "at": "5 ms"}
        once = {"transfer__retries": 0, "links__overrides": [stall]}
        assert run("planned", 5, {"kind": "butterfly"}, **once).delivered

    def test_an_adaptive_relay_waits_for_a_late_packet(self):
        late = {"link": ["a", "c"], "delay": "30 ms", "at": "2 ms"}
        result = run("adaptive", 4, {"kind": "butterfly"}, links__overrides=[late])
        # A generation takes 4 rounds over the butterfly's 9 links.
        assert result.delivered and result.packet_hops < 1.3 * 4 * 9 * result.attempts

    def test_a_sink_waits_longer_than_the_relay_before_it(self):
        late = {"link": ["d", "t"], "delay": "10 ms", "at": "100 ms"}
        assert last_packet_lost(links__overrides=[late]).delivered

    def test_a_gossiping_node_does_not_ask_again_before_the_answer_can_come(self, monkeypatch):
        unknown = run("gossip", 1, MESH, links__delay="40 ms")
        monkeypatch.setattr(plans.Plan, "is_real_time", False)
        monkeypatch.setattr(LinkModel, "longest_delay", 0.04)
        assert unknown.packet_hops < 1.15 * run("gossip", 1, MESH, links__delay="40 ms").packet_hops


@SEEDS
def test_gossip_checks_are_longer_than_those_of_a_multicast(seed, monkeypatch):
    # The multicast's check now misses once in 256, and the mesh checks about a thousand packets.
    monkeypatch.setattr(plans, "MISS_BITS", 8)
    attack = {"filters__nodes": "all", "adversaries": [{"random_nodes": 4}]}
    assert run("gossip", 8, MESH, seed=seed, **attack).delivered


def test_a_tiny_gossip_payload_gets_packets_that_hold_the_trap_and_the_digest():
    code = {"generation_size": 2, "payload_symbols": "auto"}
    assert run("gossip", 0, MESH, code=code, payload__size=10).delivered


def test_the_first_trap_holds_what_a_strong_jammer_injects():
    # For every 8 clean packets, a jammer of 60% injects 12 on average.
    code = protocol_code(emulator.load_scenario({"topology": LINK, "code": {"generation_size": 8}}))
    assert code.sizes.trap_size > 1.5 * 12


@pytest.mark.parametrize(("symbols", "least"), [(200, 0.8), (48, 0.4)])
def test_the_first_trap_leaves_short_packets_room_for_data(symbols, least):
    scenario = emulator.load_scenario({"topology": LINK, "code": {"payload_symbols": symbols}})
    assert protocol_code(scenario).emulated(0).data_bytes > least * 32 * symbols


def test_a_first_code_without_a_trap_corrects_a_few_errors():
    code = {"scheme": "gabidulin", "generation_size": 16, "payload_symbols": 64}
    jammer = {"link": ["s", "t"], "budget": 2}
    result = run("adaptive", 0, code=code, adversaries=[jammer])
    assert result.delivered and result.attempts == 1
