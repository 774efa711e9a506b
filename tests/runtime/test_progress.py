import os
import signal
import subprocess
import sys
import time

import pytest

from fbm_jax.runtime import progress

SLOW_FIT = """
import signal, numpy as np, fbm_jax as fbm
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored one
rng = np.random.default_rng(0)
fbm.fit(rng.normal(size=10**6).cumsum(), times=rng.uniform(0.5, 2, 10**6).cumsum(), noise=True)
print("finished")
"""


def test_progress_shows_only_on_a_terminal_and_only_for_slow_work(monkeypatch, capsys):
    def work(patience):
        monkeypatch.setattr(progress, "_PATIENCE", patience)
        with progress.progress("Working", 4) as advance:
            advance(3)
            time.sleep(0.05)
        return capsys.readouterr()

    assert work(0) == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert work(60) == ("", "")
    assert "Working" in work(0).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_one_slow_series_shows_progress_and_stops_on_ctrl_c():
    screen, terminal = os.openpty()
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(
        [sys.executable, "-c", SLOW_FIT], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        while b"Fitting, pass 1" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        while b"KeyboardInterrupt" not in shown:
            shown += os.read(screen, 4096)
        assert child.stdout.read() == b""
    os.close(screen)
