"""Ctrl-C must not wait for the threads to finish their permutations."""

import signal
import threading

import numpy as np
import pytest

from skfdr import FWERSelector, WestfallYoung
from skfdr.resampling import Rotations


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_the_threads_give_up_at_their_next_batch(rng, monkeypatch):
    draw, batches = Rotations._draw, []

    def draw_and_interrupt(self, number, size):
        batches.append(number)
        if number == 20 and batches.count(20) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return draw(self, number, size)

    monkeypatch.setattr(Rotations, "_draw", draw_and_interrupt)
    selector = FWERSelector(method=WestfallYoung(3_000_000), n_jobs=2)
    with pytest.raises(KeyboardInterrupt):
        selector.fit(rng.normal(size=(30, 2000)), np.arange(30) % 2)
    assert max(batches) < 3_000_000 / 256 / 10
    assert not hasattr(selector, "pvalues_")
