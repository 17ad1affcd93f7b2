//! CAN databases.
