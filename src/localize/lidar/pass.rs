//! One pass of the tracker over recorded scans.

use nalgebra::Vector3;

use super::aloft::{Aloft, NOTICE_S};
use super::cloud::{Cloud, Rig};
use super::plane::{Pose, to_pose, to_vector};
use super::tracker::{Fix, Hold, Tracker};
use super::trail::Trail;
use crate::localize::statistics::mean;
use crate::signal::reading::ScanReading;

/// Without a seed, the last velocity is kept up for no longer than this.
const COAST_S: f64 = 0.5;
/// In somebody's hands, scans fit worse than this share of the usual. If not, it was pushed, or a wheel sensor failed.
const LIFTED_SHARE: f64 = 0.85;

/// A scan, and the time that it is stamped with.
pub type TimedScan = (f64, ScanReading);

/// One scan, placed.
pub struct Step {
    /// The middle of its sweep, on the seed's clock.
    pub at_s: f64,
    pub fix: Fix,
    pub cloud: Cloud,
    pub is_aloft: bool,
}

/// `wheel_scale` is the distance that the seed gives for each true metre.
pub fn follow(scans: &[TimedScan], seed: &Trail, rig: &Rig, wheel_scale: f64) -> Vec<Step> {
    let (mut tracker, mut steps) = (Tracker::default(), Vec::<Step>::with_capacity(scans.len()));
    let mut velocity = Vector3::zeros();
    for (measured_s, reading) in scans {
        let at_s = rig.middle_s(*measured_s, &reading.scan);
        let (last_s, last) = steps.last().map_or((at_s, None), |last| (last.at_s, Some(last.fix.pose)));
        if last.is_some() && at_s <= last_s {
            continue;
        }
        let moved = if seed.covers(at_s) {
            velocity = seed.velocity(at_s).component_div(&Vector3::new(wheel_scale, wheel_scale, 1.0));
            shrunk(&seed.motion(last_s, at_s), wheel_scale)
        } else {
            to_pose(&(velocity * (at_s - last_s).min(COAST_S)))
        };
        let cloud = rig.cloud(reading, &velocity);
        let fix = tracker.track(&cloud, &moved);
        if let Some(last) = last.filter(|_| fix.hold != Hold::None) {
            // By half, or the noise of one match would skew the next scan.
            velocity = velocity.lerp(&(to_vector(&last.inv_mul(&fix.pose)) / (at_s - last_s)), 0.5);
        }
        steps.push(Step { at_s, fix, cloud, is_aloft: false });
    }
    steps
}

/// Takes the hold from the scans of a vehicle that is being carried, so that they reach no map and no calibration.
pub fn mark_aloft(steps: &mut [Step], seed: &Trail) {
    let (mut aloft, mut lifted_s) = (Aloft::default(), Vec::new());
    for step in steps.iter().filter(|step| seed.covers(step.at_s)) {
        aloft.note(step.at_s, seed.at(step.at_s), step.fix.pose);
        lifted_s.extend(aloft.is_aloft().then_some(step.at_s));
    }
    let is_lifted = |step: &Step| {
        let next = lifted_s.partition_point(|lifted_s| *lifted_s < step.at_s);
        lifted_s.get(next).is_some_and(|lifted_s| lifted_s - step.at_s < NOTICE_S)
    };
    let share =
        |lifted| mean(steps.iter().filter(|step| is_lifted(step) == lifted).map(|step| step.fix.share));
    if share(true) < LIFTED_SHARE * share(false) {
        for step in steps.iter_mut().filter(|step| is_lifted(step)) {
            (step.is_aloft, step.fix.hold) = (true, Hold::None);
        }
    }
}

/// A motion of the seed, in true metres.
pub fn shrunk(motion: &Pose, wheel_scale: f64) -> Pose {
    Pose::from_parts((motion.translation.vector / wheel_scale).into(), motion.rotation)
}

/// Stretches of about `least_s`, end to end, in which every scan has a hold that `counts`.
/// The first scan of a run is left out, as it makes up for what went unseen before it.
pub fn strides(steps: &[Step], least_s: f64, counts: impl Fn(Hold) -> bool) -> Vec<Stride> {
    let mut strides = Vec::new();
    for run in steps.split(|step| !counts(step.fix.hold)).filter(|run| run.len() > 2) {
        let mut from = &run[1];
        for to in &run[2..] {
            if to.at_s - from.at_s >= least_s {
                let motion = from.fix.pose.inv_mul(&to.fix.pose);
                strides.push(Stride { from_s: from.at_s, to_s: to.at_s, motion });
                from = to;
            }
        }
    }
    strides
}

/// A motion that the LiDAR saw.
pub struct Stride {
    pub from_s: f64,
    pub to_s: f64,
    pub motion: Pose,
}
