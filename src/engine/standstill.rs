//! Proof that the vehicle stands still. Without fresh data from every wheel there is none.

use std::collections::VecDeque;

use crate::monitor::Input;
use crate::profile::Profile;
use crate::signal::reading::Value;

/// At 1 cm/s the AP4's wheels give three or four pulses in this time.
const PROOF_S: f64 = 0.7;
/// A sensor that has been silent for longer proves nothing.
const FRESH_S: f64 = 0.45;
/// Lone false counts are normal, so a proof allows one. Three close together are motion.
const FALSE_COUNTS_ALLOWED: usize = 1;
const MOTION_COUNTS: usize = 3;
const MOTION_WINDOW_S: f64 = 0.5;
/// Below this, a wheel's rate or an odometry's speed is noise.
const CREEP_MPS: f64 = 0.01;
/// The other witnesses count only when they insist: a bias or one false count must not pass for motion.
const TURNING_RPS: f64 = 0.2;
const ROLLING_MPS: f64 = 0.05;
const INSISTS_S: f64 = 0.35;

/// A witness's run of samples that all say the same.
#[derive(Clone, Copy)]
struct Run {
    since_s: f64,
    last_s: f64,
}

impl Run {
    fn extend(run: Option<Self>, at_s: f64) -> Self {
        Self {
            since_s: run.filter(|run| at_s - run.last_s <= FRESH_S).map_or(at_s, |run| run.since_s),
            last_s: at_s,
        }
    }

    fn lasts(run: Option<Self>, now_s: f64, least_s: f64) -> bool {
        run.is_some_and(|run| now_s - run.last_s <= FRESH_S && run.last_s - run.since_s >= least_s)
    }
}

pub struct Standstill {
    /// Each wheel, or else the odometry, with its unbroken run of samples.
    sensors: Vec<(String, Option<Run>)>,
    odometry: Option<String>,
    has_wheels: bool,
    /// When a sensor showed motion.
    counts_s: VecDeque<f64>,
    turning: Option<Run>,
    rolling: Option<Run>,
    throttle_open: Option<Run>,
}

impl Standstill {
    pub fn new(profile: &Profile) -> Self {
        let odometry = profile.localization.odometry.clone();
        let mut names: Vec<_> =
            profile.wheels.each.iter().map(|wheel| format!("wheel {}", wheel.name)).collect();
        let has_wheels = !names.is_empty();
        names.extend(odometry.clone().filter(|_| !has_wheels));
        let sensors = names.into_iter().map(|name| (name, None)).collect();
        Self {
            sensors,
            odometry,
            has_wheels,
            counts_s: VecDeque::new(),
            turning: None,
            rolling: None,
            throttle_open: None,
        }
    }

    pub fn observe(&mut self, input: &Input) {
        let at_s = input.event.at_s;
        let run_if = |holds: bool, run| holds.then(|| Run::extend(run, at_s));
        for reading in &input.decoded.readings {
            match &reading.value {
                Value::Wheel(wheel) => {
                    self.sample(
                        wheel.index,
                        at_s,
                        wheel.pulses.map_or(wheel.speed_mps.abs() > CREEP_MPS, |pulses| pulses != 0.0),
                    );
                }
                Value::Pose(pose) if self.odometry.as_ref() == Some(&pose.topic.name) => {
                    let Some(twist) = pose.twist else { continue };
                    self.rolling = run_if(twist.xy().norm() > ROLLING_MPS, self.rolling);
                    if !self.has_wheels {
                        self.sample(0, at_s, twist.norm() > CREEP_MPS);
                    }
                }
                Value::Imu(imu) => self.turning = run_if(imu.rate_rps.norm() > TURNING_RPS, self.turning),
                Value::Throttle { open } => self.throttle_open = run_if(*open, self.throttle_open),
                _ => {}
            }
        }
    }

    fn sample(&mut self, sensor: usize, at_s: f64, shows_motion: bool) {
        let run = &mut self.sensors[sensor].1;
        *run = Some(Run::extend(*run, at_s));
        if shows_motion {
            self.counts_s.push_front(at_s);
            self.counts_s.truncate(MOTION_COUNTS);
        }
    }

    fn counts_within(&self, now_s: f64, window_s: f64) -> usize {
        self.counts_s.iter().filter(|&at_s| now_s - at_s <= window_s).count()
    }

    /// Whether a standstill that was proven still holds; if not, why.
    pub fn holds(&self, now_s: f64) -> Result<(), String> {
        if self.sensors.is_empty() {
            return Err("the profile names no wheel sensor and no odometry".into());
        }
        if self.counts_within(now_s, MOTION_WINDOW_S) >= MOTION_COUNTS
            || Run::lasts(self.rolling, now_s, INSISTS_S)
        {
            return Err("the wheels are turning".into());
        }
        if Run::lasts(self.turning, now_s, INSISTS_S) {
            return Err("the gyro shows turning".into());
        }
        if Run::lasts(self.throttle_open, now_s, 0.0) {
            return Err("the throttle is open".into());
        }
        match self.sensors.iter().find(|(_, run)| !Run::lasts(*run, now_s, 0.0)) {
            Some((name, _)) => Err(format!("nothing is heard from {name}")),
            None => Ok(()),
        }
    }

    /// Whether standstill is proven; if not, why.
    pub fn proof(&self, now_s: f64) -> Result<(), String> {
        self.holds(now_s)?;
        // A count in the newest sample may be the first of many.
        if self.counts_within(now_s, PROOF_S) > FALSE_COUNTS_ALLOWED || self.counts_within(now_s, 0.25) > 0 {
            return Err("the wheels are counting".into());
        }
        match self.sensors.iter().find(|(_, run)| !Run::lasts(*run, now_s, PROOF_S - 0.02)) {
            Some((name, _)) => Err(format!("{name} has not been heard for long enough")),
            None => Ok(()),
        }
    }
}
