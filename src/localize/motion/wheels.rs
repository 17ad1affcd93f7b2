//! Turns each wheel's counts into the distance and the turn of the rear axle.

use super::trace::Trace;
use crate::profile::{Drive, Profile, Side};
use crate::signal::reading::WheelReading;

/// A speed that leaps further than rounding and grip allow is false, unless the next sample bears it out.
const LEAP_MPS: f64 = 0.4;
const GRIP_MPS2: f64 = 8.0;
/// A wheel is left out when it differs from the others by this share, plus what rounding can do.
const ODD_SHARE: f64 = 0.1;
const ODD_PULSES: f64 = 2.0;
/// Stands in for the length of a pulse on a wheel that reports a rate.
const RATE_RESOLUTION_M: f64 = 0.002;
/// How much of the jitter in arrival a counter's own clock takes up at each sample.
const CLOCK_PULL: f64 = 0.2;

/// What is done about false counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counts {
    /// The profile's pulse filter, as the vehicle's own odometry has it.
    AsVehicle,
    /// Each is checked against the last and against the other wheels.
    Checked,
}

#[derive(Clone)]
struct Wheel {
    /// From the middle of the rear axle.
    ahead_m: f64,
    left_m: f64,
    side: Side,
    is_front: bool,
    pulse_m: f64,
    is_trusted: bool,
    speed: Trace,
    kept: Option<WheelReading>,
    was_replaced: bool,
}

#[derive(Clone)]
pub struct Wheels {
    wheels: Vec<Wheel>,
    counts: Counts,
    is_steered: bool,
    track_m: Option<f64>,
    max_pulses: f64,
    max_rise: f64,
    /// Samples that the pulse filter replaced right after another: no longer lone false counts.
    pub saturated_s: f64,
}

impl Wheels {
    pub fn new(profile: &Profile, counts: Counts) -> Self {
        let vehicle = &profile.vehicle;
        let is_steered = vehicle.drive == Drive::Ackermann;
        let wheel = |wheel: &crate::profile::Wheel| Wheel {
            ahead_m: vehicle.wheelbase_m.filter(|_| wheel.front && is_steered).unwrap_or(0.0),
            left_m: vehicle.track_m.unwrap_or(0.0) * if wheel.side == Side::Left { 0.5 } else { -0.5 },
            side: wheel.side,
            is_front: wheel.front && is_steered,
            pulse_m: wheel.metres_per_pulse().unwrap_or(RATE_RESOLUTION_M),
            is_trusted: true,
            speed: Trace::default(),
            kept: None,
            was_replaced: false,
        };
        Self {
            wheels: profile.wheels.each.iter().map(wheel).collect(),
            counts,
            is_steered,
            track_m: vehicle.track_m,
            max_pulses: profile.wheels.filter_max_pulses.unwrap_or(f64::INFINITY),
            max_rise: profile.wheels.filter_max_rise.unwrap_or(f64::INFINITY),
            saturated_s: 0.0,
        }
    }

    pub fn set_trusted(&mut self, index: usize, is_trusted: bool) {
        self.wheels.get_mut(index).into_iter().for_each(|wheel| wheel.is_trusted = is_trusted);
    }

    pub fn traces(&self) -> impl Iterator<Item = &Trace> {
        self.wheels.iter().map(|wheel| &wheel.speed)
    }

    pub fn traces_mut(&mut self) -> impl Iterator<Item = &mut Trace> {
        self.wheels.iter_mut().map(|wheel| &mut wheel.speed)
    }

    /// Gives the time at which the sample's interval ends, unless it is a repeat.
    pub fn add(&mut self, at_s: f64, sample: &WheelReading) -> Option<f64> {
        let wheel = self.wheels.get_mut(sample.index)?;
        // A counter keeps better time than its messages do, and no pulse may be lost to their jitter.
        let (mut end_s, mut stretch) = (at_s, 1.0);
        if let Some((last_s, _)) = wheel.speed.newest().filter(|_| sample.pulses.is_some()) {
            let counted_s = ((at_s - last_s) / sample.interval_s).round() * sample.interval_s;
            if counted_s <= 0.0 {
                return None;
            }
            end_s = last_s + counted_s + CLOCK_PULL * (at_s - last_s - counted_s);
            stretch = counted_s / (end_s - last_s);
        }
        let before = wheel.kept.unwrap_or(*sample);
        let is_false = match (self.counts, sample.pulses.zip(before.pulses)) {
            (Counts::AsVehicle, Some((now, last))) => now > self.max_pulses || now - last > self.max_rise,
            (Counts::AsVehicle, None) => false,
            (Counts::Checked, _) => {
                let leap_mps = (sample.speed_mps - before.speed_mps).abs();
                !wheel.was_replaced && leap_mps > LEAP_MPS + GRIP_MPS2 * sample.interval_s
            }
        };
        if is_false && wheel.was_replaced && !wheel.is_front {
            self.saturated_s += sample.interval_s / 2.0;
        }
        wheel.was_replaced = is_false;
        let kept = wheel.kept.insert(if is_false { before } else { *sample });
        wheel.speed.add_rate(end_s, kept.speed_mps * stretch);
        Some(end_s)
    }

    fn side_m(&self, side: Side, is_front: bool, from_s: f64, to_s: f64) -> Option<f64> {
        let wheels = self
            .wheels
            .iter()
            .filter(|wheel| wheel.is_trusted && (wheel.side, wheel.is_front) == (side, is_front));
        let distances_m = wheels.filter_map(|wheel| wheel.speed.integral(from_s, to_s));
        Some(crate::localize::statistics::mean(distances_m)).filter(|mean_m| mean_m.is_finite())
    }

    /// From left against right, on the axle that does not steer if it has sensors.
    pub fn turn_rad(&self, from_s: f64, to_s: f64) -> Option<f64> {
        let is_front = self.wheels.iter().all(|wheel| wheel.is_front);
        let side_m = |side| self.side_m(side, is_front, from_s, to_s);
        Some((side_m(Side::Right)? - side_m(Side::Left)?) / self.track_m?)
    }

    /// The variance that whole pulses give to that turn, however long the interval.
    pub fn turn_variance(&self) -> f64 {
        let pulse_m =
            self.wheels.iter().map(|wheel| wheel.pulse_m).reduce(f64::min).unwrap_or(RATE_RESOLUTION_M);
        (pulse_m / self.track_m.unwrap_or(1.0)).powi(2) / 6.0
    }

    /// `curvature` is the steering's, and `turn_rad` the gyro's. They relate a lone wheel to the axle.
    pub fn distance_m(&self, from_s: f64, to_s: f64, curvature: f64, turn_rad: Option<f64>) -> Option<f64> {
        let side_m = |side| self.side_m(side, false, from_s, to_s);
        let (left_m, right_m) = (side_m(Side::Left), side_m(Side::Right));
        let axle_m = left_m.zip(right_m).map(|(left_m, right_m)| (left_m + right_m) / 2.0);
        if !self.is_steered {
            let outer_m = turn_rad.zip(self.track_m).map(|(turn_rad, track_m)| turn_rad * track_m / 2.0);
            return axle_m.or_else(|| Some(left_m? + outer_m?)).or_else(|| Some(right_m? - outer_m?));
        }
        if self.counts == Counts::AsVehicle && axle_m.is_some() {
            return axle_m;
        }
        let of_axle = |wheel: &'_ Wheel| {
            let ratio = (1.0 - curvature * wheel.left_m).hypot(curvature * wheel.ahead_m).max(0.1);
            Some((wheel.speed.integral(from_s, to_s)? / ratio, wheel.pulse_m, wheel.is_front))
        };
        let mut each: Vec<_> =
            self.wheels.iter().filter(|wheel| wheel.is_trusted).filter_map(of_axle).collect();
        each.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        // False counts only add, so of an even number the lower middle one is the safer.
        let (middle_m, middle_pulse_m, _) = *each.get(each.len().checked_sub(1)? / 2)?;
        let is_usual = |&(distance_m, pulse_m, _): &(f64, f64, bool)| {
            (distance_m - middle_m).abs()
                <= ODD_SHARE * middle_m.abs() + ODD_PULSES * pulse_m.max(middle_pulse_m)
        };
        let rear_is_sound = each.len() < 3 || each.iter().all(|wheel| wheel.2 || is_usual(wheel));
        let usual_m =
            || crate::localize::statistics::mean(each.iter().copied().filter(is_usual).map(|wheel| wheel.0));
        Some(axle_m.filter(|_| rear_is_sound).unwrap_or_else(usual_m))
    }
}
