"""Measures the time to a verdict, and the watchdog's CPU and memory beside an rclpy subscriber's.

Run it on an idle machine: tests/with-ros python benches/live.py target/release/scrutineer
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

from rig import KART, agent_of, await_status, keep_state_in, print_cost, running

CHECKS = 5
SETTLE_S = 10
WINDOW_S = 20
SUBSCRIBER = """
import time, rclpy
from importlib import import_module
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node("subscriber")
time.sleep(2)
for topic, (type_name, *_) in node.get_topic_names_and_types():
    package, _, name = type_name.split("/")
    if package != "tf2_msgs":
        node.create_subscription(getattr(import_module(package + ".msg"), name), topic, lambda _: None, 10)
rclpy.spin(node)
"""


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
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        keep_state_in(folder)
        os.mkfifo(f"{folder}/can.in")
        stack.enter_context(running("python", KART, folder))
        times_s = []
        for _ in range(CHECKS):
            time.sleep(2)
            times_s.append(time_check([program, "check", *options, "ros,sensors,steering"]))
        print(f"verdict: median {statistics.median(times_s):.2f} s, slowest {max(times_s):.2f} s")

        # The frames that piled up during the checks would arrive as one burst.
        subprocess.run(
            ["dd", f"if={folder}/can.in", "of=/dev/null", "bs=1M", "count=1", "status=none"], check=True
        )
        sources = ["can,ecu,host,ros,sensors,localization", "--can-command", f"cat {folder}/can.in"]
        watch = stack.enter_context(running(program, "watch", *options, *sources))
        peer = stack.enter_context(running("python", "-c", SUBSCRIBER))
        time.sleep(SETTLE_S)
        load = print_cost({"scrutineer": watch, "scrutineer-ros": agent_of(watch), "rclpy": peer}, WINDOW_S)
        await_status(program, "READY", lambda status: status["ready"])
        print(f"CPU beside rclpy: {(load['scrutineer'] + load['scrutineer-ros']) / load['rclpy']:.2f}")


if __name__ == "__main__":
    main()
