"""Every broker here is the test's own, on loopback."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import emulator
from codec import Field
from emulator.protocols.multicast import filtering
from emulator.runner import prepare
from emulator.transports import processes
from emulator.transports.session.control import KeyCollector, Signer
from emulator.transports.session.coordinator import Coordinator
from emulator.transports.wire import SymbolFormat, WireError, parse

TRANSFER, KEY_BYTES = b"transfer", 32 * 3
SMALL = {"transport.kind": "mqtt", "payload.size": 60_000}


def secret_of(name, text):
    shared = hashlib.sha256(text.encode()).digest()
    return hashlib.blake2b(name.encode(), key=shared, digest_size=32, person=b"ncemu/2 filter")


@pytest.mark.parametrize("code", [{}, {"field": 2, "generation_size": 400, "payload_symbols": 500}])
def test_the_parts_of_keys_come_in_any_order_and_forged_ones_are_refused(code):
    plan = prepare("filter-rescue", {f"code.{key}": code[key] for key in code}, over_mqtt=True)
    shape = plan.code.generation_size, plan.filter_symbols
    keys = Field(plan.code.field).random(np.random.default_rng(0), *shape)

    def parts(secret=b"own", run="run"):
        packed = SymbolFormat(plan.code.field).pack(keys.ravel())
        return parse(b"".join(Signer(secret, run).write_keys(TRANSFER, 0, packed)))

    collector, (first, *rest) = KeyCollector(plan, Signer(b"own", "run")), parts()
    for forged in (
        parts(secret=b"another filter's")[0],
        parts(run="another run")[0],
        first._replace(transfer=b"an other"),
        first._replace(body=first.body[:23] + b"\1" + first.body[24:]),  # another generation
        first._replace(body=b""),
    ):
        with pytest.raises(WireError, match="not authentic"):
            collector.take(forged)
    assert len(rest) == bool(code)
    assert not any(collector.take(part) for part in rest * 2)
    assert np.array_equal(collector.take(first).data, keys)


@pytest.mark.slow
def test_only_so_many_packets_wait_for_their_keys(monkeypatch):
    late = SMALL | {"transfer.feedback_delay": "0.3 s", "payload.size": 1000}
    result = emulator.run("filter-rescue", settings=late)
    assert (result.delivered, result.attempts, result.rejected) == (True, 1, 0)
    monkeypatch.setattr(filtering, "MAX_WAITING_BYTES", 10 * (1432 + 512))
    result = emulator.run("filter-rescue", settings=late)
    # The first attempt is dropped for want of room, and the second finds its keys there.
    assert (result.delivered, result.attempts) == (True, 2)
    assert result.rejected >= 2 * result.rounds - 10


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
    lost, post = [], Coordinator._send_out_of_band
    monkeypatch.setattr(
        Coordinator, "_send_out_of_band", lambda *own: post(*own) if lost else lost.append(own)
    )
    # With a second generation, the report on that would bring a new attempt, and its keys, sooner.
    one_generation = {"transfer.mode": mode, "payload.size": 1000}
    result = emulator.run("filter-rescue", settings=SMALL | one_generation)
    assert result.delivered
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
