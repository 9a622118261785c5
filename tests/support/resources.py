"""Measures memory and the answer to Ctrl-C, in a fresh interpreter."""

import sys

import pytest

from . import run_python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, or forks")

PEAK = """
    import re, numpy as np, filtrum as ft
    from pathlib import Path

    def kilobytes(field):
        return int(re.search(field + r":\\s+(\\d+)", Path("/proc/self/status").read_text())[1])

    def peak_of(work):
        Path("/proc/self/clear_refs").write_text("5")
        before = kilobytes("VmRSS")
        result = work()
        return 1024 * (kilobytes("VmHWM") - before), result

    model = ft.models.constant_velocity(2, q=1, r=1)
"""


def interrupt_delay(setup, call):
    """In processor time of the main thread, so a busy machine cannot stretch it."""
    delay = run_python(
        code=f"""
    import os, signal, threading, time, numpy as np, filtrum as ft

    ones = lambda *shape: np.broadcast_to(1.0, shape)
    {setup}
    clock, sent = time.pthread_getcpuclockid(threading.get_ident()), []

    def interrupt():
        sent.append(time.clock_gettime(clock))
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, interrupt).start()
    try:
        {call}
    except KeyboardInterrupt:
        print(time.clock_gettime(clock) - sent[0])
    """
    )
    return float(delay)
