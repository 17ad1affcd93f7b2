//! The five ways to work out a path from a recording.

mod commands;
mod inertial;
mod odometry;

use anyhow::{Result, ensure};
use nalgebra::Isometry2;

pub use commands::Commands;
pub use inertial::Inertial;
pub use odometry::Odometry;

use super::ekf::{Config, Ekf};
use super::motion::{Counts, Step};
use super::recorded::Recorded;
use super::{Advance, Calibration, Reference, Trajectory};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Method {
    /// Dead reckoning from the commands alone
    Commands,
    /// Wheel speed, with the steering angle or left against right
    Odometry,
    /// The IMU's heading and acceleration, corrected by wheel speed
    Inertial,
    /// A planar EKF, configured as robot_localization is
    Ekf,
    /// All the sensors, with their errors estimated on the way
    #[default]
    Reference,
}

#[derive(Default)]
pub struct Options<'a> {
    pub method: Method,
    pub calibration: Option<&'a Calibration>,
    /// Without one, the EKF fuses what the recording has.
    pub ekf: Option<Config>,
    /// The reference makes one pass, as it does live, and not a second with what it learned in the first.
    pub is_causal: bool,
}

/// A longer saturation of the vehicle's pulse filter is no run of false counts.
const SATURATED_S: f64 = 0.5;
/// A shorter lack of speed is a sensor that starts late.
const BLIND_S: f64 = 1.0;

type Poses = Vec<(f64, Isometry2<f64>)>;

/// Gives the path, on the recording's own clock, and adds what a user should know about it to `notes`.
pub fn localize(recorded: &Recorded, options: Options, notes: &mut Vec<String>) -> Result<Trajectory> {
    let (profile, calibration) = (&recorded.profile, options.calibration);
    let poses = match options.method {
        Method::Commands => {
            let mut commands = Commands::new(profile, calibration);
            let poses: Poses =
                recorded.readings.iter().filter_map(|reading| commands.push(reading)).collect();
            ensure!(poses.len() > 1, "it holds no commands: no command topic, and no column `cmd_v`");
            poses
        }
        Method::Odometry => {
            let (steps, mut odometry) =
                (vehicle_steps(recorded, calibration, notes)?, Odometry::new(profile, calibration));
            if !steps.iter().any(|step| odometry.turn_rad(step).is_some()) {
                ensure!(steps.iter().any(|step| step.gyro_rad.is_some()), NO_TURN);
                notes.push("neither steering nor wheels give the turn, so it is the gyro's".into());
            }
            follow(&steps, |step| odometry.advance(step))
        }
        Method::Inertial => {
            let (steps, mut inertial) =
                (recorded.steps(calibration, Counts::Checked).0, Inertial::new(calibration));
            check_speed(&steps, notes)?;
            ensure!(
                steps.iter().any(|step| step.gyro_rad.or(step.heading_rad).is_some()),
                "it holds no IMU data"
            );
            follow(&steps, |step| inertial.advance(step))
        }
        Method::Ekf => {
            let config = options.ekf.unwrap_or_else(|| Config::suited_to(recorded));
            let mut ekf = Ekf::new(config, recorded, calibration);
            let poses: Poses = recorded.readings.iter().filter_map(|reading| ekf.push(reading)).collect();
            notes.extend(ekf.notes()?);
            notes.extend(saturation(ekf.saturated_s()));
            poses
        }
        Method::Reference => {
            let advances = reference(recorded, calibration, options.is_causal);
            let steps: Vec<Step> = advances.iter().map(|advance| advance.step).collect();
            check_speed(&steps, notes)?;
            let steered =
                |step: &Step| step.steering_rad.filter(|_| super::motion::wheelbase_m(profile).is_some());
            let turn =
                |step: &Step| step.gyro_rad.or(step.heading_rad).or(step.rolled_turn_rad()).or(steered(step));
            ensure!(steps.iter().any(|step| turn(step).is_some()), NO_TURN);
            let start = (steps[0].from_s, Isometry2::identity());
            [start]
                .into_iter()
                .chain(advances.iter().map(|advance| (advance.step.to_s, advance.pose)))
                .collect()
        }
    };
    let path = Trajectory::planar(poses.into_iter().map(|(at_s, pose)| (recorded.origin_s + at_s, pose)));
    ensure!(path.poses().len() > 1, "it is too short to give a path");
    Ok(path)
}

const NO_TURN: &str = "nothing in it says how the vehicle turns: that takes a gyro, an odometry's yaw rate, \
                       a steering angle with the wheelbase, or left and right wheels with the track";

/// The reference's steps through a whole recording.
pub fn reference(recorded: &Recorded, calibration: Option<&Calibration>, is_causal: bool) -> Vec<Advance> {
    let pass = |reference: &mut Reference| {
        let mut advances = Vec::new();
        recorded.readings.iter().for_each(|reading| advances.extend_from_slice(reference.push(reading)));
        advances.extend_from_slice(reference.finish());
        advances
    };
    let mut first = Reference::new(&recorded.profile, calibration);
    let mut second = first.clone();
    let advances = pass(&mut first);
    if is_causal {
        return advances;
    }
    second.learn_from(&first);
    pass(&mut second)
}

fn follow(steps: &[Step], mut advance: impl FnMut(&Step) -> Isometry2<f64>) -> Poses {
    let start = steps.first().map(|step| (step.from_s, Isometry2::identity()));
    start.into_iter().chain(steps.iter().map(|step| (step.to_s, advance(step)))).collect()
}

fn vehicle_steps(
    recorded: &Recorded,
    calibration: Option<&Calibration>,
    notes: &mut Vec<String>,
) -> Result<Vec<Step>> {
    let (steps, saturated_s) = recorded.steps(calibration, Counts::AsVehicle);
    check_speed(&steps, notes)?;
    notes.extend(saturation(saturated_s));
    Ok(steps)
}

fn saturation(saturated_s: f64) -> Option<String> {
    (saturated_s > SATURATED_S).then(|| {
        format!("the vehicle's pulse filter saturates for {saturated_s:.1} s, so this path is too short; `--method reference` has no such limit")
    })
}

pub(super) fn check_speed(steps: &[Step], notes: &mut Vec<String>) -> Result<()> {
    let first = steps.iter().position(|step| step.distance_m.is_some());
    let heard = first.zip(steps.iter().rposition(|step| step.distance_m.is_some()));
    let Some((first, last)) = heard else {
        anyhow::bail!(
            "it holds no speed: no odometry topic, no column `vx`, and none of the profile's wheels. \
             Wheel counts need --profile; commands and measured poses need `--method ekf` or `commands`"
        );
    };
    let blind_s: f64 =
        steps[first..].iter().filter(|step| step.distance_m.is_none()).map(Step::seconds).sum();
    if blind_s > BLIND_S {
        let lost = steps[first..].iter().find(|step| step.distance_m.is_none()).unwrap_or(&steps[last]);
        notes.push(format!(
            "the speed is missing for {blind_s:.1} s, first at {:.1} s; the path is a guess there",
            lost.from_s
        ));
    }
    Ok(())
}
