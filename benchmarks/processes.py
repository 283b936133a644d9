"""Time and memory of a whole process."""

import math
import os
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

ACBM = [sys.executable, "-c", "from napari_acbm.cli._main import main; main()"]


class Measured(NamedTuple):
    seconds: float
    peak: float  # megabytes, with its children
    output: bytes


def measured(command, kill_after=math.inf):
    """A command that fails ends the benchmark."""
    start, peak, environment = time.perf_counter(), 0, dict(os.environ)
    if command[0] != sys.executable:  # a peer has an environment of its own
        environment.pop("PYTHONPATH", None)
    with (
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
        psutil.Popen(list(map(str, command)), stdout=output, stderr=errors, env=environment) as run,
    ):
        # Sampled, because a child's own maximum starts from its parent's size.
        while run.poll() is None and time.perf_counter() - start < kill_after:
            with suppress(psutil.NoSuchProcess):
                family = run, *run.children(recursive=True)
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if run.poll() is None:
            run.kill()
        elif run.returncode:
            sys.exit((output.read() + errors.read()).decode()[-2000:])
        return Measured(seconds, peak / 1e6, output.read())
