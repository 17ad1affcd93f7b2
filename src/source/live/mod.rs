//! The real vehicle: SocketCAN, Docker, the ROS agent and the host.
