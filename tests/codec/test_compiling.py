import importlib.util
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from codec.compiling import _Cache, compiled

SOURCE = "from codec.compiling import compiled\n@compiled\ndef triple(x):\n    return 3 * x\n"


def flip_the_middle(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], flip_the_middle])
def test_a_damaged_cache_file_is_compiled_again_and_replaced(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "loops.py").write_text(SOURCE)

    def is_loaded_from_disk():
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loops", module)
        spec.loader.exec_module(module)
        assert module.triple(5) == 15
        return bool(module.triple.stats.cache_hits)

    assert not is_loaded_from_disk()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded_from_disk(), is_loaded_from_disk()] == [False, True]


def test_a_disabled_compiler_is_refused_by_name():
    done = subprocess.run(
        [sys.executable, "-c", "import codec; codec.Field()"],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert "SettingError: NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_the_cache_s_name_follows_the_modules_that_a_function_uses(tmp_path):
    def name_with(source):
        (tmp_path / "used.py").write_text(source)
        used = SimpleNamespace(__file__=tmp_path / "used.py")
        return compiled(lambda: 0, [used]).__qualname__

    assert name_with("a = 1") == name_with("a = 1") != name_with("a = 2")


def test_ctrl_c_waits_until_the_compiler_is_done(monkeypatch):
    monkeypatch.setattr(_Cache, "load_overload", lambda *_: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(_Cache, "save_overload", lambda *_: None)
    double = compiled(lambda x: 2 * x)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            double(4)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(double.signatures) == 1
