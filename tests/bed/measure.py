"""Measures the time to a verdict, and the watchdog's CPU and memory beside an rclpy subscriber's.

Run it on an idle machine: tests/with-ros python tests/bed/measure.py target/release/scrutineer
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CHECKS = 5
SETTLE_S = 5
WINDOW_S = 20
SUBSCRIBER = """
import time, rclpy
from importlib import import_module
rclpy.init()
node = rclpy.create_node("subscriber")
time.sleep(2)
for topic, (type_name, *_) in node.get_topic_names_and_types():
    package, _, name = type_name.split("/")
    if package != "tf2_msgs":
        node.create_subscription(getattr(import_module(package + ".msg"), name), topic, lambda _: None, 10)
rclpy.spin(node)
"""


@contextmanager
def running(*command: str) -> Iterator[int]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def tasks(pid: int) -> list[Path]:
    return list(Path(f"/proc/{pid}/task").iterdir())


def family(pid: int) -> list[int]:
    return [pid] + [int(child) for task in tasks(pid) for child in (task / "children").read_text().split()]


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def time_check(command: list[str]) -> float:
    began_s = time.monotonic()
    check = subprocess.run(command, capture_output=True, text=True)
    if check.returncode != 0:
        sys.exit(f"the check failed:\n{check.stdout}{check.stderr}")
    return time.monotonic() - began_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scrutineer")
    program = parser.parse_args().scrutineer
    options = ["--profile", "ap4", "--ros-local", "--only"]
    kart = str(Path(__file__).with_name("kart.py"))
    os.environ.setdefault("ROS_DOMAIN_ID", "1")
    with tempfile.TemporaryDirectory() as folder, running("python", kart, folder):
        os.environ.update(SCRUTINEER_STATE_DIR=folder, SCRUTINEER_SOCKET=f"{folder}/socket")
        times_s = []
        for _ in range(CHECKS):
            time.sleep(2)
            times_s.append(time_check([program, "check", *options, "ros,sensors,steering"]))
        print(f"verdict: median {statistics.median(times_s):.2f} s, slowest {max(times_s):.2f} s")

        with (
            running(program, "watch", *options, "ros,sensors,localization") as watch,
            running("python", "-c", SUBSCRIBER) as peer,
        ):
            time.sleep(SETTLE_S)
            names = ["scrutineer", "scrutineer-ros", "rclpy"]
            pids = dict(zip(names, [*family(watch), peer], strict=True))
            before_s = {name: cpu_s(pid) for name, pid in pids.items()}
            time.sleep(WINDOW_S)
            load = {name: (cpu_s(pid) - before_s[name]) / WINDOW_S for name, pid in pids.items()}
            for name, pid in pids.items():
                print(f"{name}: {load[name]:.1%} of a core, {resident_mb(pid):.1f} MB")
        print(f"CPU beside rclpy: {(load['scrutineer'] + load['scrutineer-ros']) / load['rclpy']:.2f}")


if __name__ == "__main__":
    main()
