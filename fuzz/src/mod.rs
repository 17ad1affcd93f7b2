//! What each fuzz target does with an input, and what must hold. `tests/formats/fuzz.rs` runs the same code.

mod files;
mod messages;
mod recordings;
mod support;

pub use files::{dbc, host, map, profile, report, table};
pub use messages::{message, protocol};
pub use recordings::{can_log, recording as db3, recording as mcap, replay};
