//! The content of a LiDAR's scans.

use std::sync::Arc;

use nalgebra::{UnitQuaternion, Vector3};

use super::plausible::{Repeats, Streak};
use super::{Context, Input, Monitor};
use crate::diagnosis::{Finding, Findings, Kind, Severity, Subject};
use crate::profile::{self, Stage};
use crate::signal::ChannelId;
use crate::signal::message::{LaserScan, Message};
use crate::signal::reading::{Value, wrap_rad, yaw_rad};

/// With fewer of its rays returning, a sector is blind. An open track ahead still gives several times this.
const MIN_SECTOR_SHARE: f64 = 0.08;
const MIN_SCAN_SHARE: f64 = 0.02;
/// A nearer return is from the sensor's own cover.
const COVER_M: f32 = 0.12;
/// No vehicle drives in a space as small as this all round.
const BOX_M: f32 = 0.6;
/// Longer than somebody takes to walk past, and still within a second at 5 Hz.
const BLOCKED_S: f64 = 0.55;
const FROZEN_S: f64 = 0.55;
const SAMPLES: u32 = 3;

pub struct Scan {
    subject: Subject,
    channel: ChannelId,
    half_sector_rad: Option<f64>,
    last: Option<Arc<LaserScan>>,
    is_simulated: bool,
    is_blocked: bool,
    blocked: Streak,
    repeats: Repeats,
}

impl Scan {
    pub fn new(topic: &str, channel: ChannelId, settings: Option<&profile::Lidar>) -> Self {
        Self {
            subject: topic.into(),
            channel,
            half_sector_rad: settings
                .and_then(|lidar| lidar.forward_deg)
                .map(|width_deg| width_deg.to_radians() / 2.0),
            last: None,
            is_simulated: false,
            is_blocked: false,
            blocked: Streak::default(),
            repeats: Repeats::default(),
        }
    }
}

/// The share of rays that return, among those within `half_sector_rad` of straight ahead.
pub fn share_of_returns(scan: &LaserScan, mount: &UnitQuaternion<f64>, half_sector_rad: Option<f64>) -> f64 {
    let ahead_rad = yaw_rad(&mount.inverse());
    let is_level = (mount * Vector3::z()).z.abs() > 0.5;
    let in_sector = |ray: usize| {
        let angle_rad = f64::from(scan.angle_min + ray as f32 * scan.angle_increment);
        half_sector_rad
            .filter(|_| is_level)
            .is_none_or(|half_rad| wrap_rad(angle_rad - ahead_rad).abs() <= half_rad)
    };
    let (mut rays, mut returns) = (0, 0);
    for (_, range_m) in scan.ranges.iter().enumerate().filter(|(ray, _)| in_sector(*ray)) {
        rays += 1;
        // Some drivers write the maximum itself for "no return".
        returns += u32::from((scan.range_min.max(COVER_M)..scan.range_max).contains(range_m));
    }
    f64::from(returns) / f64::from(rays.max(1))
}

/// The furthest return, if most rays return and all of them from nearby, as under a box.
fn enclosure_m(scan: &LaserScan) -> Option<f32> {
    let returns = scan.ranges.iter().filter(|range_m| (f32::MIN_POSITIVE..scan.range_max).contains(range_m));
    let furthest_m = returns.clone().copied().reduce(f32::max)?;
    (furthest_m < BOX_M.min(scan.range_max / 4.0) && 2 * returns.count() > scan.ranges.len())
        .then_some(furthest_m)
}

impl Monitor for Scan {
    fn observe(&mut self, input: &Input) {
        let Some(Message::Scan(scan)) =
            input.decoded.message.as_ref().filter(|_| input.decoded.channel == Some(self.channel))
        else {
            return;
        };
        let at_s = input.event.at_s;
        let mount = input.decoded.readings.iter().find_map(|reading| match &reading.value {
            Value::Scan(reading) => Some(reading.mount.rotation),
            _ => None,
        });
        let share = share_of_returns(scan, &mount.unwrap_or_default(), self.half_sector_rad);
        let (least, place) =
            if self.half_sector_rad.is_some() { (MIN_SECTOR_SHARE, " ahead") } else { (MIN_SCAN_SHARE, "") };
        let blind = (share < least).then(|| format!("{:.0} % of its rays{place} return", 100.0 * share));
        let enclosed = || enclosure_m(scan).map(|range_m| format!("no ray gets further than {range_m:.2} m"));
        let fault = blind.or_else(enclosed);
        self.is_blocked = fault.is_some();
        self.blocked.note(at_s, fault);

        let is_same = |last: &Arc<LaserScan>| {
            last.ranges.iter().map(|r| r.to_bits()).eq(scan.ranges.iter().map(|r| r.to_bits()))
        };
        self.repeats.note(at_s, !self.is_blocked && self.last.as_ref().is_some_and(is_same));
        self.is_simulated = input.decoded.has_simulation_time();
        self.last = Some(scan.clone());
    }

    fn assess(&mut self, context: &Context, findings: &mut Findings) {
        self.blocked.report(Kind::ScanBlocked, &self.subject, SAMPLES, BLOCKED_S, findings);
        if let Some(span_s) = self.repeats.frozen_s(SAMPLES, FROZEN_S) {
            // A simulated sensor without noise stands still when its robot does.
            let message = format!("its ranges have not changed for {span_s:.1} s");
            findings.push(Finding::new(
                Severity::error_if(!(self.is_simulated && context.may_be_simulation())),
                Kind::Frozen,
                &self.subject,
                message,
            ));
        } else if self.repeats.is_unproven() {
            findings.wait_for(Stage::Sensors, &self.subject);
        }
    }
}
