"""The kernels run on a small stack, such as a thread has under musl."""

import subprocess
import sys

CODE = """
import threading

import numpy as np

from skfdr._kernels import permutation_tail

n, rank = 50_000, 1200
x = np.sort(np.random.default_rng(0).uniform(size=n))
y = np.arange(n) == n - rank
of_x = x, np.ones(n), np.array([0, n])
of_y = np.arange(2.0), np.array([n - 1, 1.0]), np.array([0, 2])
r, tails = np.corrcoef(x, y)[:1, 1], []
threading.stack_size(128 * 1024)
thread = threading.Thread(
    target=lambda: tails.extend(permutation_tail(of_x, of_y, r, np.ones(1), np.full(1, float(n))))
)
thread.start()
thread.join()
print(tails[0] * n / rank)
"""


def test_one_case_among_many_rows():
    # In a process of its own, since an overflow would end this one.
    assert 0.999 < float(subprocess.check_output([sys.executable, "-c", CODE], text=True)) < 1.01
