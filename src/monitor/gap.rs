//! A long gap in a recording. A clock that was set leaves the vehicle where it was; after an outage it is elsewhere.

use std::collections::HashMap;

use nalgebra::Vector2;

use super::{Context, Input, Monitor};
use crate::diagnosis::{Finding, Findings, Kind, Subject};
use crate::signal::ChannelId;
use crate::signal::reading::Value;
use crate::source::Observation;

/// Beyond what the vehicle covers in a second, which is longer than any odometry's period.
const MOVED_M: f64 = 1.0;

#[derive(Default)]
pub struct Gap {
    /// Each odometry's last position and speed, and the length of a gap since then.
    last: HashMap<ChannelId, (Vector2<f64>, f64, Option<f64>)>,
    outage: Option<Finding>,
}

impl Monitor for Gap {
    fn observe(&mut self, input: &Input) {
        if let Some(&Observation::Paused { seconds }) = input.observation() {
            self.last.values_mut().for_each(|(.., gap_s)| *gap_s = Some(seconds));
        }
        for reading in &input.decoded.readings {
            let (Value::Pose(pose), Some(channel)) = (&reading.value, input.decoded.channel) else {
                continue;
            };
            let Some(twist) = pose.twist else { continue };
            let position_m = pose.pose.translation.vector;
            let before = self.last.insert(channel, (position_m, twist.xy().norm(), None));
            let Some((before_m, speed_mps, Some(gap_s))) = before else { continue };
            let moved_m = (position_m - before_m).norm();
            if moved_m > MOVED_M + speed_mps {
                let message = format!(
                    "nothing was recorded for {gap_s:.0} s, after which {} is {moved_m:.0} m away",
                    pose.topic.name
                );
                let remedy =
                    "Unless the recorder was paused, look for a lost network or a restarted container.";
                self.outage =
                    Some(Finding::error(Kind::Silent, Subject::TOPICS, message).remedy(Some(remedy.into())));
            }
        }
    }

    fn assess(&mut self, _: &Context, findings: &mut Findings) {
        findings.found.extend(self.outage.take());
    }
}
