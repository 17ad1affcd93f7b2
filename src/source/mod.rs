//! Where events come from: a live vehicle, a recording, or the simulator.

pub mod action;
pub mod event;
pub mod live;
pub mod observation;
pub mod recording;

pub use action::{Action, Publication};
pub use event::{Body, Event, Frame, FrameKind, RawMessage, Topic};
pub use observation::Observation;

/// A vehicle that can be heard and acted on, real or simulated. It owns the clock.
pub trait Vehicle {
    /// Monotonic seconds since the start of the run.
    fn now_s(&self) -> f64;

    /// The wall clock in Unix seconds.
    fn wall_s(&self) -> f64;

    /// False for a simulation that runs as fast as it can.
    fn is_real_time(&self) -> bool {
        true
    }

    /// Waits until `until_s`, then appends everything that has happened, oldest first.
    fn advance(&mut self, until_s: f64, events: &mut Vec<Event>);

    /// Never blocks. A failure comes back as an observation, or goes to the log.
    fn act(&mut self, action: Action);
}
