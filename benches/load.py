"""Counts what the watchdog hears of ten times the AP4's topics and a full 1 Mbit/s bus, all synthetic.

tests/with-ros python benches/load.py target/release/scrutineer
"""

import argparse
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import rclpy
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rig import (
    FRAME_IDS,
    TICK_HZ,
    agent_of,
    await_status,
    full_bus,
    heard,
    keep_state_in,
    print_cost,
    print_losses,
    running,
)
from sensor_msgs.msg import Imu, LaserScan
from std_msgs.msg import UInt16

COPIES = 10
# The AP4's topics: a message, its rate, and how many topics are like that.
AP4 = [
    (Imu(), 100, 1),
    (Odometry(), 100, 1),
    (LaserScan(ranges=[5.0] * 720), 10, 1),
    (UInt16(), 20, 4),
    (UInt16(), 10, 7),
]
TOPICS = [
    (f"/copy{copy}/kind{kind}_{index}", message, rate_hz)
    for copy in range(COPIES)
    for kind, (message, rate_hz, count) in enumerate(AP4)
    for index in range(count)
]


def profile() -> str:
    topics = ", ".join(f'{{ name = "{name}", rate_hz = {rate_hz} }}' for name, _, rate_hz in TOPICS)
    return f'format = 1\nname = "load"\ncan = [{full_bus("can0")}]\nros.topic = [{topics}]'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scrutineer")
    parser.add_argument("--seconds", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        keep_state_in(folder)
        Path(folder, "load.toml").write_text(profile())
        os.mkfifo(f"{folder}/bus")
        rclpy.init()
        node = rclpy.create_node("load")
        senders = [
            (node.create_publisher(type(message), name, 10), serialize_message(message), TICK_HZ // rate_hz)
            for name, message, rate_hz in TOPICS
        ]
        lines = "".join(f"(0.0) can0 {frame_id:03X}#0011223344556677\n" for frame_id in FRAME_IDS).encode()
        options = ["--profile", f"{folder}/load.toml", "--ros-local", "--can-command", f"cat {folder}/bus"]
        with (
            open(f"{folder}/bus", "r+b", buffering=0) as bus,
            running(arguments.scrutineer, "watch", *options) as watch,
            ThreadPoolExecutor() as pool,
        ):
            await_status(
                arguments.scrutineer,
                "the agent to subscribe",
                lambda _: all(publisher.get_subscription_count() for publisher, _, _ in senders),
            )
            # The agent's side of each match may lag behind ours.
            time.sleep(2)
            pool.submit(
                print_cost, {"scrutineer": watch, "scrutineer-ros": agent_of(watch)}, arguments.seconds
            )
            began_s, sent = time.monotonic(), {"messages": 0, "frames": 0}
            for tick in range(arguments.seconds * TICK_HZ):
                time.sleep(max(0, began_s + tick / TICK_HZ - time.monotonic()))
                bus.write(lines)
                sent["frames"] += len(FRAME_IDS)
                for index, (publisher, cdr, ticks) in enumerate(senders):
                    if (tick + index) % ticks == 0:
                        publisher.publish(cdr)
                        sent["messages"] += 1
            took_s = time.monotonic() - began_s
            time.sleep(2)
            status = await_status(arguments.scrutineer, "a status", lambda _: True)

    for what, start in (("messages", "/copy"), ("frames", "can:")):
        print(f"{what}: {sent[what]} sent at {sent[what] / took_s:.0f}/s, {heard(status, start)} received")
    print_losses(status)


if __name__ == "__main__":
    main()
