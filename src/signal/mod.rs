//! Turns raw frames and messages into values with units.

mod channel;
pub mod dbc;
mod decoder;
pub mod definition;
pub mod message;
mod motion;
pub mod name;
pub mod reading;
mod static_tf;

pub use channel::{Channel, ChannelId};
pub use decoder::{Decoded, Decoder, SignalId};
pub use static_tf::StaticTf;
