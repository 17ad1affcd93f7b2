"""Measures replay beside rosbags, memory on a long recording, mapping speed and localization error.

All on synthetic laps from the simulator: tests/with-ros python benches/offline.py target/release/scrutineer
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

LAP_S = 95
DECODE_WITH_ROSBAGS = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as bag:
    for connection, _, raw in bag.messages():
        bag.deserialize(raw, connection.msgtype)
"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def cost(command: Sequence[str], runs: int = 3) -> Cost:
    """The median of user plus system time, which other load on the machine disturbs least."""
    costs = []
    for _ in range(runs):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(f"failed: {' '.join(command)}")
        costs.append(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3))
    return Cost(statistics.median(c.cpu_s for c in costs), max(c.peak_mb for c in costs))


def output(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def measure_replay(program: str) -> None:
    peer = cost([sys.executable, "-c", DECODE_WITH_ROSBAGS, "one/bag"])
    for label, options in [("with the profile", ["--profile", "ap4"]), ("with no profile", [])]:
        one, ten = (cost([program, "replay", f"{laps}/bag", *options]) for laps in ("one", "ten"))
        print(f"replay {label}: {one.cpu_s:.2f} s against {peer.cpu_s:.2f} s for rosbags,", end=" ")
        print(f"{peer.cpu_s / one.cpu_s:.1f} times as fast")
        print(f"  peak memory: {one.peak_mb:.0f} MB, and {ten.peak_mb:.0f} MB on ten laps")


def measure_mapping(program: str) -> None:
    one, ten = (
        cost([program, "map", f"{laps}/bag", "--profile", "ap4", "-o", f"{laps}/map"], 1)
        for laps in ("one", "ten")
    )
    print(
        f"map: {LAP_S / one.cpu_s:.0f} times real time; ten laps cost {ten.cpu_s / one.cpu_s:.1f} times one"
    )


def measure_error(program: str) -> None:
    output(program, "localize", "one/bag", "--profile", "ap4", "--method", "ekf", "-o", "ekf.tum")
    output(program, "localize", "one/bag", "--profile", "ap4", "-o", "reference.tum")
    for path in ["ekf.tum", "reference.tum", "one/map/path.tum"]:
        error = json.loads(
            output(program, "eval", path, "one/truth.tum", "--align", "origin", "--format", "json")
        )
        print(f"position RMSE of {path}: {error['position_rmse_m']:.3f} m")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scrutineer", type=Path)
    program = str(parser.parse_args().scrutineer.resolve())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, laps in [("one", 1), ("ten", 10)]:
            output(program, "simulate", "laps", "--seconds", str(laps * LAP_S), "-o", name)
        measure_replay(program)
        measure_mapping(program)
        measure_error(program)


if __name__ == "__main__":
    main()
