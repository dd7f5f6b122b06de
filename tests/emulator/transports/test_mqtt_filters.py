"""Every broker here is the test's own, on loopback."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator.network.packet import Attempt, Burst, Train
from emulator.planning.assembly import Assembly
from emulator.planning.codes import CodeBook
from emulator.runner import prepare
from emulator.transports.mqtt import null_keys, processes
from emulator.transports.mqtt.control import Signer
from emulator.transports.mqtt.null_keys import Checkpoint, key_records
from emulator.transports.mqtt.source_station import SourceStation
from emulator.transports.wire import WireError, parse

TRANSFER, KEY_BYTES = b"transfer", 32 * 3
SMALL = {"transport.kind": "mqtt", "payload.size": 60_000}


def secret_of(name, text):
    shared = hashlib.sha256(text.encode()).digest()
    return hashlib.blake2b(name.encode(), key=shared, digest_size=32, person=b"ncemu/2 filter")


class Post:
    """The filter m, with a clean packet and a jammed one for each generation."""

    def __init__(self, **code):
        settings = {f"code.{key}": value for key, value in code.items()}
        self.plan = plan = prepare("filter-rescue", settings, over_mqtt=True)
        self.parts = Assembly(plan, CodeBook(plan.code, bytes(32)), 0, TRANSFER, {"m": b"own"})
        self.signer, self.code = Signer(b"own", "run"), self.parts.codes.base
        self.point = Checkpoint(plan, "m", self.parts.filter_at("m"), self.signer, 4)
        self.codeword = self.code.encode(bytes(self.code.data_bytes), 0)

    def train(self, generation=0):
        rows, ports = [self.codeword[1], self.codeword[1][::-1]], self.plan.wiring.ports["m"][0]
        burst = Burst(Attempt(generation), 1)
        return Train.of(burst, ports, np.arange(2), np.zeros(2), rows, rows[0])

    def keys(self, signer=None):
        keys = self.parts.deal(self.codeword)["m"]
        return parse(b"".join(key_records(self.plan, signer or self.signer, TRANSFER, 0, keys)))


@pytest.mark.parametrize("code", [{}, {"field": 2, "generation_size": 400, "payload_symbols": 500}])
def test_packets_wait_for_their_keys_in_any_order_and_forged_keys_free_none(code):
    post = Post(**code)
    assert post.point.admit(post.train(), 0) == []
    assert (post.point.overdue(0.1), post.point.overdue(1)) == ([], [0])
    first, *rest = post.keys()
    for forged in (
        post.keys(Signer(b"another filter's", "run"))[0],
        post.keys(Signer(b"own", "another run"))[0],
        first._replace(transfer=b"an other"),
        first._replace(body=first.body[:23] + b"\1" + first.body[24:]),  # another generation
        first._replace(body=b""),
    ):
        with pytest.raises(WireError, match="not authentic"):
            post.point.learn(forged, 1)
    assert len(rest) == bool(code)
    assert not any(post.point.learn(part, 1) for part in rest * 2)
    (train,) = post.point.learn(first, 2)
    assert (train.filled.tolist(), train.times.tolist()) == ([True, False], [2, 2])
    assert post.point.overdue(3) == []


def test_waiting_packets_are_bounded_in_bytes_and_in_time(monkeypatch):
    monkeypatch.setattr(null_keys, "MAX_WAITING_BYTES", 10 * (2 * 1432 + 1024))
    post = Post()
    for generation in range(100):
        post.point.admit(post.train(generation), 0)
    assert (post.point.refused, post.point.overdue(1)) == (180, list(range(90, 100)))
    assert (post.point.overdue(31), post.point.refused) == ([], 200)


@pytest.mark.parametrize("mode", ["planned", "adaptive"])
@pytest.mark.parametrize("apart", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_filter_rescues_a_transfer_and_names_the_suspects(mode, apart, monkeypatch):
    monkeypatch.setenv("NCEMU_KEY", "shared")
    works, pack = [], processes.pack
    monkeypatch.setattr(processes, "pack", lambda work: works.append(work) or pack(work))
    result = emulator.run(
        "filter-rescue", settings=SMALL | {"transfer.mode": mode}, processes=apart
    )
    assert (result.delivered, result.rejected) == (True, 0)
    assert result.suspects == (("s", "a"), ("a", "m"))  # nobody looks at what comes into a
    assert result.filter_key_bytes == KEY_BYTES * result.attempts
    # One of the five links is jammed. The first rounds of the last may be empty.
    assert result.filtered == pytest.approx(result.packet_hops / 5, rel=0.05)
    if apart:
        shared, own = hashlib.sha256(b"shared").digest(), secret_of("m", "shared").digest()
        handed = {name: secret for _, name, secret, *_ in works}
        assert handed == {"s": shared, "a": None, "b": None, "m": own, "t": shared}


@pytest.mark.slow
def test_filters_everywhere_wait_for_slow_keys_and_a_turned_one_rejects_none():
    slow = {"filters.nodes": "all", "transfer.feedback_delay": "200 ms"}
    result = emulator.run("butterfly-jammed", settings=SMALL | slow)
    assert (result.delivered, result.suspects, result.rejected) == (True, (("c", "d"),), 0)
    assert result.filter_key_bytes == 6 * KEY_BYTES * result.attempts
    assert result.transfer_seconds > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["planned", "adaptive"])
def test_lost_keys_are_sent_again(mode, monkeypatch):
    lost, post = [], SourceStation._post_keys
    monkeypatch.setattr(
        SourceStation, "_post_keys", lambda *own: post(*own) if lost else lost.append(own)
    )
    result = emulator.run("filter-rescue", settings=SMALL | {"transfer.mode": mode})
    assert (result.delivered, result.timeouts) == (True, 0)
    assert result.filter_key_bytes > KEY_BYTES * result.attempts


@pytest.mark.slow
def test_the_largest_keys_pass_a_broker_of_small_messages(mosquitto):
    mosquitto.start("allow_anonymous true\nmessage_size_limit 4096")
    scenario = {
        "topology": {"kind": "line", "hops": 1},
        "code": {"scheme": "plain", "generation_size": 2048, "payload_symbols": 64},
        "filters": {"nodes": ["t"], "symbols": 64},
        "transport": {"kind": "mqtt", "broker": mosquitto.url},
        "payload": {"size": 1000},
    }
    result = emulator.run(scenario)
    assert (result.delivered, result.filtered) == (True, 0)
    assert result.filter_key_bytes >= 2048 * 64


def test_the_command_prints_a_filters_secret(ncemu, monkeypatch):
    assert "from the seed" in ncemu("filter-key", "filter-rescue", "m").stderr
    monkeypatch.setenv("NCEMU_KEY", "shared")
    result = ncemu("filter-key", "filter-rescue", "m")
    assert (result.stdout, result.stderr) == (secret_of("m", "shared").hexdigest() + "\n", "")
    result = ncemu("filter-key", "filter-rescue", "b")
    assert (result.exit_code, "'b' is not among filters.nodes" in result.stderr) == (2, True)


@pytest.mark.parametrize(("text", "cause"), [("", "is needed"), ("hunter2", "must be the 64")])
def test_a_missing_or_malformed_secret_is_refused(ncemu, monkeypatch, free_port, text, cause):
    monkeypatch.setenv("NCEMU_FILTER_KEY", text)
    broker, key = f"mqtt://127.0.0.1:{free_port}", "transfer.key_file=absent.key"
    result = ncemu("node", "filter-rescue", "m", "--broker", broker, "--set", key)
    assert (result.exit_code, f"NCEMU_FILTER_KEY: {cause}" in result.stderr) == (2, True)
    assert "hunter2" not in result.output


def start(spawn, broker, name, filter_text, *flags):
    keys = {"NCEMU_KEY": "shared"} if name in "st" else {}
    if name == "m":
        keys = {"NCEMU_FILTER_KEY": secret_of("m", filter_text).hexdigest()}
    return spawn("node", "filter-rescue", name, "--broker", broker.url, "--json", *flags, **keys)


@pytest.mark.slow
def test_a_filter_with_only_its_own_secret_may_start_again(mosquitto, spawn, wait_until):
    Path("in.bin").write_bytes(data := np.random.default_rng(0).bytes(2_000_000))
    flags = ["--set", "transfer.mode=adaptive", "--set", "transport.timeout=90s"]
    more = {"s": ["--input", "in.bin"], "t": ["--output", "out"]}
    mosquitto.start()
    nodes = {
        own: start(spawn, mosquitto, own, "shared", *flags, *more.get(own, [])) for own in "sabmt"
    }
    wait_until(lambda: any(path.stat().st_size for path in Path().glob("out/.t*")))
    nodes["m"].kill()
    nodes["m"] = start(spawn, mosquitto, "m", "shared", *flags)
    results = {name: json.loads(node.communicate(timeout=200)[0]) for name, node in nodes.items()}
    assert Path("out/t.bin").read_bytes() == data
    assert [name for name, own in results.items() if own["filtered"]] == ["m"]
    assert [name for name, own in results.items() if own["filter_key_bytes"]] == ["s"]
    assert [len(results["m"][key]) for key in ("clean_links", "polluted_links")] == [1, 1]


@pytest.mark.slow
def test_a_wrong_secret_is_named_at_both_ends(mosquitto, spawn):
    mosquitto.start()
    nodes = [start(spawn, mosquitto, own, "wrong", "--set", "transport.timeout=8s") for own in "sm"]
    for node in nodes:
        error = node.communicate(timeout=100)[1]
        assert node.returncode == 3
        assert all(part in error for part in ("another key", "'m'", "NCEMU_FILTER_KEY")), error
