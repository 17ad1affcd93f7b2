"""Counts what the watchdog hears of a full 1 Mbit/s bus on a kernel CAN socket, in the emulated guest.

python3 benches/bus.py target/release/scrutineer
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from rig import CHECKOUT, FRAME_IDS, TICK_HZ, full_bus, heard, print_losses

JOB = """
export SCRUTINEER_STATE_DIR=/run/state SCRUTINEER_SOCKET=/run/socket
ip link add vcan0 up type vcan
cp frames.log /run
{program} watch --profile bus.toml >watch.log 2>&1 &
until {program} status | grep -q silent; do sleep 1; done
cut -d' ' -f1 /proc/uptime >times
canplayer -I /run/frames.log
cut -d' ' -f1 /proc/uptime >>times
sleep 2
{program} status --format json >status.json
"""


def candump_log(seconds: int) -> str:
    ticks = range(seconds * TICK_HZ)
    return "".join(
        f"({1 + tick / TICK_HZ:.6f}) vcan0 {n:03X}#0011223344556677\n" for tick in ticks for n in FRAME_IDS
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scrutineer", type=Path)
    parser.add_argument("--seconds", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bus.toml").write_text(f'format = 1\nname = "bus"\ncan = [{full_bus("vcan0")}]')
        (folder / "frames.log").write_text(candump_log(arguments.seconds))
        (folder / "job").write_text(JOB.format(program=arguments.scrutineer.resolve()))
        boot, pipe = CHECKOUT / "tests/bed/boot-guest", subprocess.PIPE
        with subprocess.Popen([boot], cwd=folder, stdin=pipe, stdout=pipe, text=True) as guest:
            assert guest.stdout
            next(line for line in guest.stdout if line.startswith("guest is ready"))
            guest.communicate("cd /mnt; PATH=/usr/sbin:/usr/bin; . ./job </dev/null; exit\n")
        began_s, ended_s = map(float, (folder / "times").read_text().split())
        status = json.loads((folder / "status.json").read_text())
    sent = arguments.seconds * TICK_HZ * len(FRAME_IDS)
    print(
        f"kernel frames: {sent} sent at {sent / (ended_s - began_s):.0f}/s, {heard(status, 'can:')} received"
    )
    print_losses(status)


if __name__ == "__main__":
    main()
