//! ROS message definitions, for reading any field of any type.
