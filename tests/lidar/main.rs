//! Scan matching, the map, and the LiDAR as a witness.

mod recordings;
mod simulated;
mod support;
mod witness;
