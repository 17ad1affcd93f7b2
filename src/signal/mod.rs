//! Turns raw frames and messages into values with units.

pub mod dbc;
pub mod definition;
pub mod message;
pub mod reading;
