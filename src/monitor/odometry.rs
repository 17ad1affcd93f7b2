//! The content of an odometry's messages, each on its own.

use nalgebra::Vector3;

use super::plausible::{Repeats, Streak, covariance_fault, quaternion_fault};
use super::{Context, Input, Monitor};
use crate::diagnosis::{Finding, Findings, Kind, Severity, Subject};
use crate::signal::ChannelId;
use crate::signal::message::{Message, Pose, Twist};

/// Beyond any vehicle that this is for.
const MAX_SPEED_MPS: f64 = 100.0;
const MAX_YAW_RATE_RPS: f64 = 35.0;
/// Above the dead band within which some drivers hold their pose.
const MOVING_MPS: f64 = 0.06;
const TURNING_RPS: f64 = 0.15;
const FROZEN_S: f64 = 0.8;
const FROZEN_SAMPLES: u32 = 5;

pub struct Odometry {
    subject: Subject,
    channel: ChannelId,
    not_finite: Streak,
    absurd: Streak,
    quaternion: Streak,
    covariance: Option<(Severity, String)>,
    last: Option<(Pose, Twist)>,
    repeats: Repeats,
}

impl Odometry {
    pub fn new(topic: &str, channel: ChannelId) -> Self {
        let (not_finite, absurd, quaternion, covariance, last, repeats) = Default::default();
        Self { subject: topic.into(), channel, not_finite, absurd, quaternion, covariance, last, repeats }
    }
}

impl Monitor for Odometry {
    fn observe(&mut self, input: &Input) {
        let Some(Message::Odometry(odometry)) = &input.decoded.message else { return };
        if input.decoded.channel != Some(self.channel) {
            return;
        }
        let at_s = input.event.at_s;
        let speed_mps = Vector3::from(&odometry.twist.linear).norm();
        let yaw_rate_rps = Vector3::from(&odometry.twist.angular).norm();
        let pose = Vector3::from(&odometry.pose.position).norm() + odometry.pose.orientation.norm();
        let broken = [("pose", pose), ("twist", speed_mps + yaw_rate_rps)]
            .into_iter()
            .find(|(_, size)| !size.is_finite());
        self.not_finite.note(at_s, broken.map(|(name, size)| format!("its {name} is {size}")));
        let is_absurd = broken.is_none() && (speed_mps > MAX_SPEED_MPS || yaw_rate_rps > MAX_YAW_RATE_RPS);
        self.absurd.note(
            at_s,
            is_absurd.then(|| format!("it reads {speed_mps:.1} m/s and {yaw_rate_rps:.1} rad/s")),
        );
        // An odometry that gives only a twist leaves its orientation all zeros.
        let has_orientation = broken.is_none() && odometry.pose.orientation.norm() != 0.0;
        self.quaternion.note(at_s, quaternion_fault(&odometry.pose.orientation).filter(|_| has_orientation));
        // One that gives only a twist stays at the origin, and may well repeat itself.
        let must_move = (speed_mps > MOVING_MPS || yaw_rate_rps > TURNING_RPS)
            && odometry.pose.position != Default::default();
        let values = Some((odometry.pose.clone(), odometry.twist.clone()));
        self.repeats.note(at_s, must_move && self.last == values);
        self.last = values;
        // Of the six axes, a planar vehicle uses x, y and yaw.
        let covariances = [("pose", &odometry.pose_covariance), ("twist", &odometry.twist_covariance)];
        let mut given = covariances.into_iter().filter(|(_, covariance)| covariance[0][0] != -1.0);
        self.covariance = given.find_map(|(name, rows)| {
            covariance_fault(name, [0, 1, 5].into_iter().map(|axis| rows[axis][axis]))
        });
    }

    fn assess(&mut self, _: &Context, findings: &mut Findings) {
        self.not_finite.report(Kind::NotFinite, &self.subject, 1, 0.0, findings);
        self.absurd.report(Kind::OutOfRange, &self.subject, 3, 0.3, findings);
        self.quaternion.report(Kind::BadQuaternion, &self.subject, 3, 0.2, findings);
        if let Some(span_s) = self.repeats.frozen_s(FROZEN_SAMPLES, FROZEN_S) {
            let message = format!("it says that it moves, but nothing in it has changed for {span_s:.1} s");
            let remedy = "Restart the node that publishes it, and check its link to the wheels.".to_owned();
            findings.push(Finding::error(Kind::Frozen, &self.subject, message).remedy(Some(remedy)));
        }
        if let Some((severity, message)) = &self.covariance {
            findings.push(Finding::new(*severity, Kind::BadCovariance, &self.subject, message).after(0.2));
        }
    }
}
