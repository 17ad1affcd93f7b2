//! scrutineer inspects a small autonomous vehicle before it drives, and watches it while it does.

pub mod cli;
pub mod dash;
pub mod diagnosis;
pub mod engine;
pub mod learn;
pub mod localize;
pub mod monitor;
pub mod probe;
pub mod profile;
pub mod report;
pub mod signal;
pub mod sim;
pub mod source;
pub mod text;
pub mod watch;
