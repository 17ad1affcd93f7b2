//! The stages of the check, and the exit-code bit of each.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
    clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Can,
    Network,
    Host,
    Docker,
    Ecu,
    Ros,
    Sensors,
    Localization,
    Steering,
}

impl Stage {
    pub const ALL: [Self; 9] = [
        Self::Can,
        Self::Network,
        Self::Host,
        Self::Docker,
        Self::Ecu,
        Self::Ros,
        Self::Sensors,
        Self::Localization,
        Self::Steering,
    ];

    pub fn id(self) -> &'static str {
        match self {
            Self::Can => "can",
            Self::Network => "network",
            Self::Host => "host",
            Self::Docker => "docker",
            Self::Ecu => "ecu",
            Self::Ros => "ros",
            Self::Sensors => "sensors",
            Self::Localization => "localization",
            Self::Steering => "steering",
        }
    }

    pub fn from_id(id: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|stage| stage.id().eq_ignore_ascii_case(id))
    }

    pub fn exit_bit(self) -> u8 {
        match self {
            Self::Can => 1,
            Self::Network | Self::Host => 2,
            Self::Docker => 4,
            Self::Ecu => 8,
            Self::Ros => 16,
            Self::Sensors | Self::Localization => 32,
            Self::Steering => 64,
        }
    }

    /// The stages that must pass before this one means anything.
    pub fn usual_dependencies(self) -> &'static [Self] {
        match self {
            Self::Can | Self::Network | Self::Host | Self::Docker => &[],
            Self::Ecu => &[Self::Can],
            Self::Ros => &[Self::Docker],
            Self::Sensors | Self::Localization => &[Self::Ros],
            Self::Steering => &[Self::Ecu, Self::Ros],
        }
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.id())
    }
}
