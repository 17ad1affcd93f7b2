//! The content of an IMU's messages.

use nalgebra::Vector3;

use super::plausible::{FRESH_S, Repeats, Streak, covariance_fault, quaternion_fault};
use super::{Context, Input, Monitor};
use crate::diagnosis::{Finding, Findings, Kind, Severity, Subject};
use crate::profile::{self, Stage};
use crate::signal::ChannelId;
use crate::signal::message::{self, Message};

/// A live IMU's noise changes its last digits many times in this span, even at rest.
const FROZEN_S: f64 = 0.6;
const FROZEN_SAMPLES: u32 = 5;
/// The ranges of the widest common parts: 2000 °/s and 16 g on each axis.
const MAX_RATE_RPS: f64 = 35.0;
const MAX_ACCELERATION_MPS2: f64 = 160.0;
/// Averaged over a second, a small vehicle's accelerometer reads about 1 g.
const GRAVITY_MPS2: std::ops::Range<f64> = 6.0..16.0;
/// More than a small vehicle keeps up for seconds on end.
const MAX_GRIP_MPS2: f64 = 8.5;
const GRAVITY_HOLD_S: f64 = 3.0;

pub struct Imu {
    subject: Subject,
    channel: ChannelId,
    /// `None` for an IMU that the profile says nothing of.
    has_gravity: Option<bool>,
    had_orientation: bool,
    /// Its orientation has been all zeros from the start, without being marked as absent.
    is_unmarked: bool,
    last: Option<(f64, [Vector3<f64>; 2])>,
    is_simulated: bool,
    mean_acceleration_mps2: f64,
    repeats: Repeats,
    not_finite: Streak,
    absurd: Streak,
    quaternion: Streak,
    covariance: Option<(Severity, String)>,
}

impl Imu {
    pub fn new(topic: &str, channel: ChannelId, settings: Option<&profile::Imu>) -> Self {
        let has_gravity = settings.map(|imu| !imu.gravity_removed);
        Self {
            subject: topic.into(),
            channel,
            has_gravity,
            had_orientation: false,
            is_unmarked: false,
            last: None,
            is_simulated: false,
            mean_acceleration_mps2: if has_gravity == Some(true) { 9.81 } else { 0.0 },
            repeats: Repeats::default(),
            not_finite: Streak::default(),
            absurd: Streak::default(),
            quaternion: Streak::default(),
            covariance: None,
        }
    }

    fn read(&mut self, at_s: f64, imu: &message::Imu) {
        let values = [Vector3::from(&imu.angular_velocity), Vector3::from(&imu.linear_acceleration)];
        let [rate, acceleration] = values;
        let claims_orientation = imu.orientation_covariance[0] != -1.0;
        self.had_orientation |= claims_orientation && imu.orientation.norm() != 0.0;
        // A message that is all zeros is a frozen sensor, and no fault of its quaternion.
        let is_blank = values == [Vector3::zeros(); 2] && imu.orientation.norm() == 0.0;
        let has_orientation = claims_orientation && self.had_orientation && !is_blank;
        self.is_unmarked = claims_orientation && !self.had_orientation && !is_blank;
        let orientation = if has_orientation { imu.orientation.norm() } else { 1.0 };
        let parts = [
            ("angular velocity", rate.norm()),
            ("acceleration", acceleration.norm()),
            ("orientation", orientation),
        ];
        let broken = parts.into_iter().find(|(_, size)| !size.is_finite());
        self.not_finite.note(at_s, broken.map(|(name, size)| format!("its {name} is {size}")));

        let is_absurd = rate.amax() > MAX_RATE_RPS || acceleration.amax() > MAX_ACCELERATION_MPS2;
        let absurd = || format!("it reads {:.1} rad/s and {:.1} m/s²", rate.norm(), acceleration.norm());
        self.absurd.note(at_s, (is_absurd && broken.is_none()).then(absurd));
        self.quaternion
            .note(at_s, quaternion_fault(&imu.orientation).filter(|_| has_orientation && broken.is_none()));
        let covariances = [
            ("orientation", &imu.orientation_covariance),
            ("angular velocity", &imu.angular_velocity_covariance),
            ("acceleration", &imu.linear_acceleration_covariance),
        ];
        // By convention, -1 in the first element means that the sensor has no such output.
        let mut given = covariances.into_iter().filter(|(_, covariance)| covariance[0] != -1.0);
        self.covariance = given
            .find_map(|(name, covariance)| covariance_fault(name, covariance.iter().copied().step_by(4)));

        if let Some((last_s, _)) = self.last.filter(|_| broken.is_none() && !is_absurd) {
            self.mean_acceleration_mps2 +=
                (acceleration.norm() - self.mean_acceleration_mps2) * (at_s - last_s).clamp(0.0, 1.0);
        }
        self.repeats.note(at_s, self.last.is_some_and(|(_, last)| last == values));
        self.last = Some((at_s, values));
    }

    /// What the mean acceleration should be, if it is not.
    fn missed_acceleration(&self) -> Option<&'static str> {
        match self.has_gravity? {
            true => (!GRAVITY_MPS2.contains(&self.mean_acceleration_mps2)).then_some("1 g"),
            false => (self.mean_acceleration_mps2 > MAX_GRIP_MPS2).then_some("about zero"),
        }
    }
}

impl Monitor for Imu {
    fn observe(&mut self, input: &Input) {
        if let Some(Message::Imu(imu)) = &input.decoded.message
            && input.decoded.channel == Some(self.channel)
        {
            self.is_simulated = input.decoded.has_simulation_time();
            self.read(input.event.at_s, imu);
        }
    }

    fn assess(&mut self, context: &Context, findings: &mut Findings) {
        let Some((last_s, [rate, acceleration])) = self.last else { return };
        let subject = &self.subject;
        // One NaN is enough to ruin a filter for good.
        self.not_finite.report(Kind::NotFinite, subject, 1, 0.0, findings);
        self.absurd.report(Kind::OutOfRange, subject, 3, 0.2, findings);
        self.quaternion.report(Kind::BadQuaternion, subject, 3, 0.2, findings);
        if self.is_unmarked && self.has_gravity.is_some() {
            let remedy =
                "If it has no orientation, its driver should set orientation_covariance[0] to -1.".to_owned();
            findings.push(
                Finding::warn(Kind::BadQuaternion, subject, "its orientation is all zeros")
                    .remedy(Some(remedy))
                    .after(0.2),
            );
        }
        if let Some((severity, message)) = &self.covariance {
            findings.push(Finding::new(*severity, Kind::BadCovariance, subject, message).after(0.2));
        }
        if let Some(span_s) = self.repeats.frozen_s(FROZEN_SAMPLES, FROZEN_S) {
            let is_zero = rate == Vector3::zeros() && acceleration == Vector3::zeros();
            let what = if is_zero { "been all zeros" } else { "not changed" };
            // A simulated sensor without noise stands still when its robot does.
            let may_be_well =
                self.is_simulated && context.may_be_simulation() && !is_zero && rate.norm() < 0.01;
            let message = format!("its values have {what} for {span_s:.1} s");
            findings.push(Finding::new(Severity::error_if(!may_be_well), Kind::Frozen, subject, message));
        } else if self.repeats.is_unproven() {
            findings.wait_for(Stage::Sensors, subject);
        } else if let Some(usual) = self.missed_acceleration().filter(|_| context.now_s - last_s < FRESH_S) {
            let message =
                format!("its acceleration averages {:.1} m/s², not {usual}", self.mean_acceleration_mps2);
            let remedy = "Check the driver's units, and `gravity_removed` under [imu].".to_owned();
            findings.push(
                Finding::warn(Kind::OutOfRange, subject, message).remedy(Some(remedy)).after(GRAVITY_HOLD_S),
            );
        }
    }
}
