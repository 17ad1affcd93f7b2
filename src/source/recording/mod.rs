//! Bags and CAN logs, read as one stream of events.
