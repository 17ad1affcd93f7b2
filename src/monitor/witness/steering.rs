//! Whether the wheels point where the steering's feedback says.

use super::stretch::Stretch;
use crate::localize::{Calibration, Quantity, SteeringModel};

/// A sound steering's true angle lies within these shares of the nominal one, give or take the offset.
/// Linkages lose more angle than they gain.
const GAINS: [f64; 2] = [0.8, 1.06];
const CALIBRATED_GAINS: [f64; 2] = [0.92, 1.06];
const OFFSET_DEG: f64 = 3.0;
/// A fast vehicle runs wide by up to this much angle for each m/s² in the bend.
const UNDERSTEER_DEG: f64 = 1.0;
/// Less driving shows too little curvature.
const LEAST_DISTANCE_M: f64 = 0.5;
/// It is off in this many stretches in a row, of which the turn into a bend spoils fewer.
const CONVICTING: u32 = 4;
/// A slip hides in bends to one side, so it is cleared only after this much driving without a sign of it.
const ACQUITTING_M: f64 = 12.0;

pub struct Slip {
    wheelbase_m: f64,
    nominal: SteeringModel,
    gains: [f64; 2],
    suspicions: u32,
    sound_m: f64,
    /// How far to the left the wheels point.
    pub off_deg: Option<f64>,
}

impl Slip {
    pub fn new(wheelbase_m: f64, calibration: &Calibration) -> Self {
        let is_calibrated =
            [Quantity::GainLeft, Quantity::GainRight].iter().all(|gain| calibration.get(*gain).is_some());
        let gains = if is_calibrated { CALIBRATED_GAINS } else { GAINS };
        Self {
            wheelbase_m,
            nominal: SteeringModel::new(calibration),
            gains,
            suspicions: 0,
            sound_m: 0.0,
            off_deg: None,
        }
    }

    pub fn turn_rad(&self, angle_rad: f64, distance_m: f64) -> f64 {
        distance_m * angle_rad.tan() / self.wheelbase_m
    }

    /// The nominal turn of one step, and the least and the most.
    pub fn bounds_rad(&self, feedback_rad: f64, distance_m: f64, seconds: f64) -> [f64; 3] {
        let angle_rad = self.nominal.angle_rad(feedback_rad);
        let nominal_rad = self.turn_rad(angle_rad, distance_m);
        let wide_rad = (UNDERSTEER_DEG * (nominal_rad * distance_m).abs() / seconds.powi(2)).to_radians();
        let inner_rad = (self.gains[0] * angle_rad.abs() - wide_rad).max(0.0) - OFFSET_DEG.to_radians();
        let outer_rad = (self.gains[1] * angle_rad.abs() + OFFSET_DEG.to_radians()).min(1.5);
        let [one, other] =
            [inner_rad, outer_rad].map(|size_rad| self.turn_rad(size_rad * angle_rad.signum(), distance_m));
        [nominal_rad, one.min(other), one.max(other)]
    }

    pub fn is_suspected(&self) -> bool {
        self.suspicions > 0 || self.off_deg.is_some()
    }

    /// `newest_m` is the part of the stretch that has not been judged before.
    pub fn judge(&mut self, stretch: &Stretch, newest_m: f64) {
        // It takes both of the others to outvote the steering.
        let turns = stretch
            .nominal_rad
            .zip(stretch.gyro_rad)
            .filter(|_| stretch.distance_m.abs() >= LEAST_DISTANCE_M);
        let Some((nominal_rad, gyro_rad)) = turns else { return self.suspicions = 0 };
        let rolled_rad = stretch.rolled_rad.or(stretch.heading_rad).unwrap_or(gyro_rad);
        if gyro_rad.min(rolled_rad) > stretch.most_rad || gyro_rad.max(rolled_rad) < stretch.least_rad {
            (self.suspicions, self.sound_m) = (self.suspicions + 1, 0.0);
        } else {
            (self.suspicions, self.sound_m) = (0, self.sound_m + newest_m.abs());
        }
        let angle_deg =
            |turn_rad: f64| (turn_rad * self.wheelbase_m / stretch.distance_m).atan().to_degrees();
        if self.suspicions >= CONVICTING {
            self.off_deg = Some(angle_deg(gyro_rad) - angle_deg(nominal_rad));
        }
        self.off_deg = self.off_deg.filter(|_| self.sound_m < ACQUITTING_M);
    }

    pub fn forget(&mut self) {
        (self.suspicions, self.off_deg) = (0, None);
    }
}
