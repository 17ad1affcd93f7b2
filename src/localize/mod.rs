//! The reference localization, its evaluation and its calibrations.

pub mod calibrate;
mod calibration;
pub mod ekf;
pub mod eval;
pub mod lidar;
pub mod method;
pub mod motion;
pub mod recorded;
mod reference;
pub mod statistics;
pub mod trajectory;

pub use calibration::{Calibration, Fitted, Quantity};
pub use reference::{Advance, Reference, Sensor, SteeringModel};
pub use trajectory::Trajectory;
