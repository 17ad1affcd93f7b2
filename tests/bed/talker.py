"""Publishes the kinds of topic that the agent must cope with, and prints what it hears on /say."""

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Image
from std_msgs.msg import String, UInt32


def main() -> None:
    rclpy.init()
    node = Node("talker", namespace="lab")
    twins = [Node("twin", enable_rosout=False) for _ in range(2)]
    keeps_last = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    twins[0].create_publisher(String, "/latched", keeps_last).publish(String(data="said once"))
    reliable = node.create_publisher(UInt32, "/reliable", 10)
    best_effort = node.create_publisher(UInt32, "/best_effort", qos_profile_sensor_data)
    images = node.create_publisher(Image, "/image", 1)
    node.create_subscription(String, "/say", lambda message: print(message.data, flush=True), 100)
    count = UInt32()

    def publish() -> None:
        count.data += 1
        reliable.publish(count)
        best_effort.publish(count)

    node.create_timer(0.005, publish)
    node.create_timer(0.2, lambda: images.publish(Image(height=100, width=100, data=bytes(10_000))))
    print("up", flush=True)
    rclpy.spin(node)


if __name__ == "__main__":
    main()
