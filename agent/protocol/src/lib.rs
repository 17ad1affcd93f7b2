//! What scrutineer and its ROS agent say to each other over the agent's stdin and stdout.
//!
//! The agent opens with one line of text, [`greeting`], which every version can read. Frames follow, in both
//! directions: a little-endian `u32` length, then that many bytes. The first of them tells JSON from raw CDR.

pub mod digest;
mod wire;

use serde::{Deserialize, Serialize};

pub use wire::{Decoder, Error, MAX_FRAME_BYTES};

/// Raised with every change to this crate's types or framing.
pub const VERSION: u32 = 2;
/// scrutineer still works with an agent of this version, which tells no senders and calls no services.
pub const OLDEST_VERSION: u32 = 1;

pub const LOG_TOPIC: &str = "/rosout";
pub const LOG_TYPE: &str = "rcl_interfaces/msg/Log";
const LOG_LEVEL_ERROR: u8 = 40;
/// The level follows the CDR header and the stamp.
const LOG_LEVEL_OFFSET: usize = 12;

const GREETING_PREFIX: &str = "scrutineer-ros protocol ";

pub fn greeting() -> String {
    format!("{GREETING_PREFIX}{VERSION}\n")
}

/// The version that a line announces, if it ends in a greeting. A library may have printed before it.
pub fn greeted_version(line: &str) -> Option<u32> {
    line.rsplit_once(GREETING_PREFIX)?.1.trim().parse().ok()
}

/// Whether a message is a log line below ERROR, which is not passed on.
pub fn is_minor_log(topic: &str, type_name: &str, cdr: &[u8]) -> bool {
    topic == LOG_TOPIC
        && type_name == LOG_TYPE
        && cdr.get(LOG_LEVEL_OFFSET).is_some_and(|&level| level < LOG_LEVEL_ERROR)
}

/// From scrutineer to the agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Request {
    /// With a type, the agent subscribes at once; the graph has the last word.
    Subscribe {
        topic: String,
        type_name: Option<String>,
    },
    /// Every topic that has a publisher, now or later.
    SubscribeAll,
    Advertise {
        topic: String,
        type_name: String,
    },
    Publish(Publication),
    /// What to publish if scrutineer goes away or stops renewing this; `None` withdraws it.
    #[serde(rename = "Farewell")]
    LastWill(Option<Publication>),
    /// Shows that scrutineer is alive where a broken connection would not close stdin.
    Ping,
    /// Opens a client and keeps it, so that a later call need not wait for discovery.
    Prepare {
        service: String,
        type_name: String,
    },
    /// Gets one `Response` or one `CallFailed`.
    Call(Call),
}

impl Request {
    /// The first version that knows it. An older agent would take it for a broken line, and exit.
    pub fn since_version(&self) -> u32 {
        match self {
            Self::Prepare { .. } | Self::Call(_) => 2,
            _ => 1,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub id: u32,
    pub service: String,
    /// As in `lifecycle_msgs/srv/GetState`.
    pub type_name: String,
    pub cdr: Vec<u8>,
    /// It is never sent if no server has matched within this time.
    pub match_within_s: f64,
    /// Counts from when it is sent.
    pub answer_within_s: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum CallFailure {
    Overdue,
    /// With the reason, such as a type that is not installed.
    Impossible(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Publication {
    pub topic: String,
    pub type_name: String,
    pub cdr: Vec<u8>,
}

/// From the agent to scrutineer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Report {
    /// The agent has joined the ROS network.
    Hello {
        distro: String,
        domain_id: u32,
        pid: u32,
    },
    /// The agent's monotonic clock. It opens every batch, and comes alone when there is nothing to say.
    Heartbeat {
        now_s: f64,
    },
    Graph(Graph),
    /// Says what the samples with this id are, until the id is announced again.
    Channel(Channel),
    #[serde(skip)]
    Sample(Sample),
    /// Messages that were published and will never be reported.
    Dropped {
        topic: String,
        count: u64,
    },
    Failed {
        topic: String,
        reason: String,
    },
    /// The text of a service's response, in the form of a channel's. It comes before the first response of its type.
    ResponseDefinition {
        type_name: String,
        definition: String,
    },
    #[serde(skip)]
    Response {
        id: u32,
        cdr: Vec<u8>,
    },
    CallFailed {
        id: u32,
        failure: CallFailure,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    pub id: u32,
    pub topic: String,
    pub type_name: String,
    /// The `.msg` text of the type and of those it uses, as rosbag2 joins them.
    pub definition: Option<String>,
    pub latched: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub channel: u32,
    /// When it arrived, on the clock of the heartbeat.
    pub received_s: f64,
    /// The same instant in Unix seconds.
    pub wall_s: f64,
    /// The size of the whole message, of which `cdr` may be only the head, or its [`digest`].
    pub size: u32,
    pub sender: Option<Sender>,
    pub cdr: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sender {
    /// The `id` of its endpoint.
    pub id: u64,
    pub sequence: Option<u64>,
    /// How long it had existed when it sent the message.
    pub age_ms: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Graph {
    pub nodes: Vec<String>,
    pub topics: Vec<Topic>,
    /// Those that a node serves, in order. A client alone does not put one here.
    #[serde(default)]
    pub services: Vec<Service>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Service {
    pub name: String,
    pub type_name: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Topic {
    pub name: String,
    pub publishers: Vec<Endpoint>,
    pub subscribers: Vec<Endpoint>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Endpoint {
    /// Empty while the middleware does not know it, and for a DDS application that has no node.
    pub node: String,
    pub type_name: String,
    pub reliable: bool,
    pub transient_local: bool,
    pub deadline_s: Option<f64>,
    /// A hash of its GID.
    pub id: Option<u64>,
    /// A hash of the part of its GID that names the DDS participant.
    pub process: Option<u64>,
}
