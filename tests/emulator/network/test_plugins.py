from dataclasses import replace

import pytest

import codec
import emulator
from codec.plain import PlainCode

pytestmark = pytest.mark.usefixtures("_own_plugins")
SMALL = {"code.payload_symbols": 100, "payload.size": 10_000}


@pytest.mark.slow
def test_a_users_attack_runs_here_and_on_workers():
    @emulator.register_attack("Zero_Header")
    class ZeroHeader(emulator.Attack):
        def corrupt(self, packet, symbols):
            symbols[: self.generation_size] = 0
            return packet.carrying(symbols)

    settings = SMALL | {"adversaries.attack": "zero-header", "sweep.trials": 20}
    result = emulator.run("butterfly-jammed", settings=settings)
    assert (result.delivered, result.sinks["t1"].injected_rank_max) == (True, result.rounds)
    (row,) = emulator.sweep("butterfly-jammed", settings=settings, workers=2)
    assert row["injected_rank_measured"] == pytest.approx(result.rounds, abs=0.2)


def test_forged_generation_numbers_are_counted_and_do_no_harm():
    @emulator.register_attack("renumber")
    class Renumber(emulator.Attack):
        def corrupt(self, packet, symbols):
            return replace(packet, generation=int(self.rng.integers(1 << 40, 1 << 60)))

    result = emulator.run("butterfly-jammed", settings=SMALL | {"adversaries.attack": "renumber"})
    assert result.delivered
    assert result.rejected == result.attempts * result.rounds


def test_a_misshapen_packet_names_its_attack():
    @emulator.register_attack("cut")
    class Cut(emulator.Attack):
        def corrupt(self, packet, symbols):
            return packet.carrying(symbols[1:])

    with pytest.raises(ValueError, match=r"packet from Cut has shape \(131,\)"):
        emulator.run("butterfly-jammed", settings=SMALL | {"adversaries.attack": "cut"})


@pytest.mark.usefixtures("_newest_relay")
def test_a_users_relay():
    def rate(kind):
        result = emulator.run(
            {"topology": {"kind": kind}}, settings=SMALL | {"relays.kind": "newest"}
        )
        assert result.delivered
        return min(sink.packets_per_round for sink in result.sinks.values())

    assert rate("line") > 0.9
    assert rate("butterfly") < 1  # c never mixes, so one sink gets all twice


def test_wrong_bytes_from_a_users_scheme_are_counted_and_never_saved(tmp_path):
    @codec.register_scheme
    class Liar(PlainCode):
        scheme = "liar"

        def decode(self, received, generation=0):
            return super().decode(received, generation)[:-1] + b"?"

    scenario = {"topology": {"kind": "line"}, "code": {"scheme": "liar"}, "sweep": {"trials": 3}}
    sink = emulator.run(scenario, settings=SMALL, output="out").sinks["t"]
    assert (sink.delivered, sink.wrong, sink.file) == (False, sink.generations, None)
    assert not list((tmp_path / "out").iterdir())
    assert [(row["failures"], row["wrong"]) for row in emulator.sweep(scenario)] == [(0, 3)]


def test_built_in_names_stay():
    with pytest.raises(ValueError, match="built-in"):
        emulator.register_attack("jam")(type("Mine", (emulator.Attack,), {}))
    with pytest.raises(ValueError, match="built-in"):
        codec.register_scheme(type("Mine", (PlainCode,), {}))


@pytest.mark.parametrize(("scheme", "symbols"), [("sparse-graph", 48), ("trapping", 100)])
@pytest.mark.parametrize("read", [20, 70])
def test_an_error_of_rank_1_computed_from_the_packets_is_corrected(scheme, symbols, read):
    @emulator.register_attack("linear")
    class Linear(emulator.Attack):
        def corrupt(self, packet, symbols):
            symbols[self.generation_size] ^= symbols[read]
            return packet.carrying(symbols)

    scenario = {
        "topology": {"kind": "line", "hops": 2},
        "adversaries": [{"node": "r1", "attack": "linear"}],
        "code": {"scheme": scheme, "generation_size": 64, "payload_symbols": symbols},
        "payload": {"size": 5000},
    }
    by_hand = {"transfer.rounds": 64, "code.error_rank": 8, "code.trap_size": 8}
    assert emulator.run(scenario, settings=by_hand).delivered
    if (scheme, read) in (("sparse-graph", 20), ("trapping", 70)):
        assert not emulator.run(scenario, settings=by_hand | {"code.masked": False}).delivered


@pytest.mark.slow
def test_a_plug_in_s_bug_in_a_node_process_is_raised_here_and_not_printed(capfd):
    @emulator.register_attack("broken")
    class Broken(emulator.Attack):
        def corrupt(self, packet, symbols):
            return 1 / 0

    scenario = {
        "topology": {"kind": "line", "hops": 2},
        "adversaries": [{"node": "r1", "attack": "broken"}],
        "transfer": {"mode": "adaptive"},
    }
    with pytest.raises(RuntimeError, match="'r1' raised ZeroDivisionError at line") as caught:
        emulator.run(scenario, settings=SMALL, processes=True)
    assert "in corrupt" in caught.value.__notes__[0]
    assert "Traceback" not in capfd.readouterr().err
