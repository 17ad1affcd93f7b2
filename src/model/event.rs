//! What every source produces: raw data with a monotonic time.

use std::sync::Arc;

use super::observation::Observation;

/// One thing that happened on the vehicle.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// Monotonic seconds since the start of the run, or since the first record.
    pub at_s: f64,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Frame(Frame),
    Message(RawMessage),
    Observation(Box<Observation>),
}

impl Event {
    pub fn observed(at_s: f64, observation: Observation) -> Self {
        Self { at_s, body: Body::Observation(Box::new(observation)) }
    }
}

/// A CAN frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// The interface it was seen on, such as `can0`.
    pub bus: Arc<str>,
    /// The identifier without flag bits; for an error frame, the kernel's error class bits.
    pub id: u32,
    pub extended: bool,
    pub kind: FrameKind,
    pub data: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameKind {
    Data,
    Fd,
    Remote,
    Error,
}

/// The largest identifier that fits a standard frame.
pub const MAX_STANDARD_ID: u32 = 0x7FF;
/// Marks an extended identifier that is small enough to be a standard one, as a DBC marks them all.
pub const EXTENDED_FLAG: u32 = 1 << 31;

impl Frame {
    pub fn data(bus: Arc<str>, id: u32, data: Vec<u8>) -> Self {
        Self { bus, id, extended: id > MAX_STANDARD_ID, kind: FrameKind::Data, data }
    }

    /// The identifier as a profile writes it. Unlike `id`, it tells 000005DC from 5DC.
    pub fn key(&self) -> u32 {
        if self.extended && self.id <= MAX_STANDARD_ID { self.id | EXTENDED_FLAG } else { self.id }
    }

    pub fn carries_signals(&self) -> bool {
        matches!(self.kind, FrameKind::Data | FrameKind::Fd)
    }
}

/// A ROS topic, shared by all of its messages.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Topic {
    pub name: String,
    /// As in `sensor_msgs/msg/Imu`.
    pub type_name: String,
    /// The type's `ros2msg` text with its dependencies, where the source has it.
    pub definition: Option<String>,
    /// Published transient-local.
    pub latched: bool,
}

/// A ROS message, still serialized.
#[derive(Clone, Debug, PartialEq)]
pub struct RawMessage {
    pub topic: Arc<Topic>,
    /// The receiver's wall clock in Unix seconds, to compare with header stamps. It may step.
    pub wall_s: f64,
    /// CDR with its encapsulation header. Of a bulky message only the first bytes, and any digest.
    pub cdr: Vec<u8>,
    /// The size of the whole message in bytes.
    pub size: usize,
    /// `None` in a recording, and where the agent or the middleware does not tell.
    pub sender: Option<Sender>,
}

/// Which publisher a message came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    /// The `id` of its endpoint in the graph.
    pub id: u64,
    /// The publisher's count of its messages, where the middleware gives it.
    pub sequence: Option<u64>,
    /// How long it had existed, where the middleware tells that instead.
    pub age_ms: Option<u64>,
}

impl RawMessage {
    pub fn whole(topic: Arc<Topic>, wall_s: f64, cdr: Vec<u8>) -> Self {
        Self { topic, wall_s, size: cdr.len(), cdr, sender: None }
    }

    pub fn is_whole(&self) -> bool {
        self.cdr.len() == self.size
    }
}
