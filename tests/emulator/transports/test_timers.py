"""Sessions and carriers on the virtual clock, with models in place of sockets and brokers."""

import asyncio
import random
from collections import Counter
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiomqtt
import pytest

import emulator
from emulator.transports import local
from emulator.transports.mqtt.broker import Endpoint
from emulator.transports.wire import Kind, SequenceTracker, parse

SMALL = {"scheme": "plain", "generation_size": 16, "payload_symbols": 100}


def now():
    return asyncio.get_running_loop().time()


def line(kind, hops=2, size=1000, round="1 ms", **transport):
    return {
        "topology": {"kind": "line", "hops": hops},
        "links": {"round": round},
        "code": SMALL,
        "payload": {"size": size},
        "transport": {"kind": kind, **transport},
    }


@pytest.fixture(autouse=True)
def _virtual_time(monkeypatch):
    monkeypatch.setattr(local, "run_on_sockets", emulator.simulate)


@pytest.fixture
def udp(monkeypatch):
    """Datagrams take 0.1 ms. They are logged in `sent`, and lost if `drops` says so."""
    network, receivers = SimpleNamespace(drops=lambda datagram: False, sent=[]), {}

    class Port:
        is_drained = True

        def __init__(self, source, is_source, receive):
            self.address = source if is_source else ("127.0.0.2", len(receivers))
            receivers[self.address] = receive

        async def serve(self):
            try:
                await asyncio.Future()
            finally:
                receivers[self.address] = lambda *_: None

        def send(self, datagram, to):
            network.sent.append((now(), self.address, datagram))
            if not network.drops(datagram):
                loop = asyncio.get_running_loop()
                loop.call_later(1e-4, lambda: receivers[to](datagram, self.address))

    monkeypatch.setattr("emulator.transports.udp.carrier.Port", Port)
    return network


@pytest.fixture
def broker(monkeypatch):
    """Each client reads a message in `seconds`. As in mosquitto, at most 1,000 may wait for it."""
    state = SimpleNamespace(seconds=1e-4, size_limit=1 << 20, published=[], connects=[], clients=[])
    state.is_down, state.drops = lambda: False, lambda topic: False

    class Client:
        def __init__(self, *_):
            self.queue, self.topics, self.messages = asyncio.Queue(1000), [], self.read()

        async def __aenter__(self):
            state.connects.append(now())
            self.keep_alive()
            state.clients.append(self)

        async def __aexit__(self, *_):
            state.clients.remove(self)

        def keep_alive(self):
            if state.is_down():
                raise aiomqtt.MqttError("refused")

        def close(self):
            self.topics = []

        async def subscribe(self, topics):
            self.topics = [topic for topic, _ in topics]
            return [0] * len(topics)

        async def publish(self, topic, payload, timeout):
            await asyncio.sleep(0)
            if len(payload) > state.size_limit or state.is_down() or state.drops(topic):
                return
            if "/echo/" not in topic:
                state.published.append(parse(payload))
            message = SimpleNamespace(topic=SimpleNamespace(value=topic), payload=payload)
            for client in state.clients:
                if topic in client.topics and not client.queue.full():
                    client.queue.put_nowait(message)

        async def read(self):
            while message := await self.queue.get():
                await asyncio.sleep(state.seconds)
                yield message

    @asynccontextmanager
    async def broker_for(transport):
        yield Endpoint("mqtt://model", is_embedded=transport.broker is None)

    monkeypatch.setattr("emulator.transports.mqtt.connection.Client", Client)
    monkeypatch.setattr(local, "broker_for", broker_for)
    return state


def packets_a_message(broker):
    counts = [sum(record.kind == Kind.PACKET for record in records) for records in broker.published]
    return sum(counts) / sum(map(bool, counts))


def test_reordering_is_no_loss_and_neither_is_a_restart():
    numbers, tracker = [*range(2**32 - 500, 2**32), *range(500)], SequenceTracker()
    random.Random(0).shuffle(numbers)
    assert [tracker.is_new(number) for number in numbers * 2] == [True] * 1000 + [False] * 1000
    assert tracker.lost == 0
    assert all(map(tracker.is_new, (10**6, 10**6 + 3))) and tracker.lost == 2


@pytest.mark.parametrize("seconds", [0.0005, 0.01])
def test_a_report_outlasts_a_short_run_of_losses_in_little_more_time(udp, seconds):
    first_sent = {}

    def drops(datagram):
        is_report = b'"verdict"' in datagram
        return is_report and now() < first_sent.setdefault(datagram, now()) + seconds

    unharmed, udp.drops = emulator.run(line("udp")), drops
    result = emulator.run(line("udp"))
    assert (result.attempts, result.timeouts) == (1, 0)
    assert seconds < result.transfer_seconds - unharmed.transfer_seconds < 6 * seconds


def test_nodes_learn_of_the_end_although_its_first_second_is_lost(udp):
    ends = []

    def drops(datagram):
        if is_end := b'"token"' in datagram:
            ends.append(now())
        return is_end and now() < ends[0] + 1

    udp.drops = drops
    assert emulator.run(line("udp")).delivered
    assert 1 < udp.sent[-1][0] - ends[0] < 2


@pytest.mark.slow
def test_a_hundred_nodes_send_few_heartbeats_in_datagrams_that_fit_the_mtu(udp):
    leaves = [f"t{number}" for number in range(100)]
    star = {"edges": [["s", "hub"], *(["hub", leaf] for leaf in leaves)], "sinks": leaves}
    assert emulator.run(line("udp", size=10, round="0.25 s") | {"topology": star}).delivered
    hellos = {datagram for time, _, datagram in udp.sent if 1 < time < 3 and b"hello" in datagram}
    assert 50 < len(hellos) < 200
    assert max(len(datagram) for *_, datagram in udp.sent) <= 1500 - 48


def test_a_short_timeout_bears_the_loss_of_half_the_heartbeats_in_a_large_network(udp):
    udp.drops = lambda datagram: b"hello" in datagram and now() > 1 and 0.4 < now() % 1 < 0.9
    assert emulator.run(line("udp", 40, 10, "80 ms", timeout="1 s")).transfer_seconds > 4


@pytest.mark.parametrize(
    ("round", "share", "is_blamed"),
    [("0.1 s", 0.95, True), ("0.1 s", 0.6, False), ("1 ms", 1, False)],
)
def test_only_a_host_that_is_busy_for_long_is_blamed(udp, monkeypatch, round, share, is_blamed):
    monkeypatch.setattr("emulator.transports.session.station.busy_seconds", lambda: share * now())
    notices = emulator.run(line("udp", round=round)).notices
    assert any("the host could not keep up" in notice for notice in notices) == is_blamed


@pytest.mark.parametrize(("stall", "is_blamed"), [(0.4, False), (2.5, True)])
def test_only_a_stall_that_costs_much_of_the_rate_is_blamed(udp, stall, is_blamed):
    stalls = iter([0, 0, stall])

    def progress(done, total):
        asyncio.get_running_loop().now += next(stalls, 0)

    notices = emulator.run(line("udp", 1, 40_000, "10 ms"), progress=progress).notices
    assert any("the host could not keep up" in notice for notice in notices) == is_blamed


def test_a_slow_client_loses_no_packet_to_the_brokers_full_queue(broker):
    broker.size_limit, broker.seconds = 1100, 2e-4
    wide = {"topology": {"edges": [["s", "t"]] * 2}, "transfer": {"rounds": 800}}
    code = {"code": SMALL | {"payload_symbols": 850}}
    result = emulator.run(line("mqtt", size=10, round="1 us") | wide | code)
    assert (result.delivered, result.transport_losses, result.packet_hops) == (True, 0, 1600)


@pytest.mark.parametrize(("seconds", "least", "most"), [(7e-4, 1, 1.2), (0.01, 5, 100)])
def test_packets_share_messages_only_if_the_broker_is_slow(broker, seconds, least, most):
    broker.seconds = seconds
    assert emulator.run(line("mqtt", 1, 20_000)).delivered
    assert least <= packets_a_message(broker) < most


@pytest.mark.parametrize(
    ("hops", "address", "share"),
    [(60, {}, True), (20, {}, False), (40, {"broker": "mqtt://a"}, False)],
)
def test_packets_wait_for_each_other_only_in_a_large_network_on_the_embedded_broker(
    broker, hops, address, share
):
    assert emulator.run(line("mqtt", hops, **address)).delivered
    assert packets_a_message(broker) > 3 if share else packets_a_message(broker) < 1.2


@pytest.mark.parametrize(("outage", "late"), [(0.3, 0.3), (14, 1.1)])
def test_a_restarted_broker_is_found_soon_and_is_not_flooded(broker, outage, late):
    broker.is_down = lambda: 0.6 < now() < 0.6 + outage
    assert emulator.run(line("mqtt", 1, 20_000, "5 ms")).delivered
    assert 0 < broker.connects[-1] - (0.6 + outage) < late
    assert max(Counter(map(int, broker.connects)).values()) <= 12


def test_a_broker_that_is_absent_at_the_start_is_named_long_before_the_timeout(broker):
    broker.is_down = lambda: True
    with pytest.raises(emulator.TransportError, match="was unreachable"):
        emulator.run(line("mqtt", broker="mqtt://a", timeout="1 min"))
    assert 2 < broker.connects[-1] < 10


def test_no_node_is_blamed_for_the_time_in_which_the_broker_was_frozen(broker):
    # Nodes hear nothing of each other for 6 s, of which the broker is silent for 4 s.
    broker.drops = lambda topic: 0.4 < now() < (4.4 if "/echo/" in topic else 6.4)
    assert emulator.run(line("mqtt", 1, 20_000, "5 ms", timeout="5 s")).transfer_seconds > 6
