//! Everything that is specific to one vehicle.

mod address;
mod chassis;
mod platform;
mod policy;
mod stage;

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use address::{Address, Signal};
pub use chassis::*;
pub use platform::*;
pub use policy::*;
pub use stage::Stage;

/// A vehicle profile for scrutineer. A section that is left out is not checked.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    /// The version of this file format: 1.
    pub format: u32,
    /// The vehicle's name in reports.
    pub name: String,
    #[serde(default)]
    pub vehicle: Vehicle,
    #[serde(default, rename = "can")]
    pub buses: Vec<Bus>,
    pub network: Option<Network>,
    pub host: Option<Host>,
    #[serde(default, rename = "container")]
    pub containers: Vec<Container>,
    pub ros: Option<Ros>,
    pub imu: Option<Imu>,
    pub lidar: Option<Lidar>,
    #[serde(default)]
    pub wheels: Wheels,
    pub steering: Option<Steering>,
    pub command: Option<Command>,
    pub sweep: Option<Sweep>,
    #[serde(default)]
    pub localization: Localization,
    #[serde(default, rename = "rule")]
    pub rules: Vec<Rule>,
    #[serde(default, rename = "probe")]
    pub scripts: Vec<Script>,
    #[serde(default, rename = "fallback")]
    pub fallbacks: Vec<Fallback>,
    #[serde(default)]
    pub watch: Watch,
    #[serde(default, rename = "stage")]
    pub stages: BTreeMap<Stage, StageSettings>,
}

impl Profile {
    pub fn topics(&self) -> &[ExpectedTopic] {
        self.ros.as_ref().map_or(&[], |ros| &ros.topics)
    }

    pub fn topic(&self, name: &str) -> Option<&ExpectedTopic> {
        self.topics().iter().find(|topic| topic.name == name)
    }

    /// Every signal that the profile reads.
    pub fn signals(&self) -> Vec<&Signal> {
        let mut signals = vec![&self.wheels.interval_ms, &self.wheels.reverse];
        signals.extend(self.wheels.each.iter().map(|wheel| &wheel.signal));
        signals.extend(self.steering.iter().flat_map(|steering| [&steering.angle, &steering.demand]));
        signals.extend(self.command.iter().map(|command| &command.throttle));
        signals.extend(self.rules.iter().map(|rule| &rule.signal));
        signals
    }

    /// The topics whose messages some monitor needs. The others need only be in the graph.
    pub fn subscriptions(&self) -> BTreeSet<&str> {
        let localization = &self.localization;
        let mut names = BTreeSet::from(["/tf_static", "/diagnostics"]);
        names.extend(self.topics().iter().filter(|topic| topic.rate_hz.is_some()).map(|topic| &*topic.name));
        names.extend(self.signals().into_iter().flat_map(Signal::topics));
        names.extend(self.imu.iter().map(|imu| &*imu.topic));
        names.extend(self.lidar.iter().map(|lidar| &*lidar.topic));
        names.extend(self.sweep.iter().map(|sweep| &*sweep.topic));
        for command in self.command.iter() {
            names.insert(&command.topic);
            names.extend(command.inputs.iter().map(String::as_str));
        }
        names.extend(
            [&localization.odometry, &localization.filtered, &localization.plan]
                .into_iter()
                .filter_map(Option::as_deref),
        );
        if !localization.tf_chain.is_empty() {
            names.insert("/tf");
        }
        names
    }
}
