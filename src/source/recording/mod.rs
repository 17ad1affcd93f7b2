//! Recordings: rosbag2 bags and CAN logs, read as one stream of events.

pub mod candump;
