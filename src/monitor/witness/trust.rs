//! What the watchdog's faults mean for the witnesses: whom the reference drops, and who may no longer vote.

use crate::diagnosis::{Fault, Kind, Ledger, Subject};
use crate::localize::{Reference, Sensor};
use crate::profile::Profile;

/// The sensors that another monitor has found at fault. That explains whatever they now disagree about.
#[derive(Clone, Copy, Default)]
pub struct Outages {
    pub imu: bool,
    pub wheels: bool,
    pub steering: bool,
}

impl Outages {
    pub fn any(self) -> bool {
        self.imu || self.wheels || self.steering
    }
}

pub struct Trust {
    imu: Option<Subject>,
    wheels: Subject,
    each_wheel: Vec<Subject>,
    steering: Subject,
    was_well: bool,
}

/// The vote's own verdicts, which it must go on hearing the evidence for.
fn is_verdict(kind: Kind) -> bool {
    use Kind::*;
    matches!(kind, ImuFlipped | ImuHeadingDrift | GyroBias | YawDisagreement | SteeringSlip | Weaving)
}

impl Trust {
    pub fn new(profile: &Profile) -> Self {
        Self {
            imu: super::imu_subject(profile),
            wheels: super::wheels_subject(profile),
            each_wheel: profile.wheels.each.iter().map(|wheel| Subject::of("wheel", &wheel.name)).collect(),
            steering: Subject::STEERING.into(),
            was_well: true,
        }
    }

    pub fn review(&mut self, ledger: &Ledger, reference: &mut Reference) -> Outages {
        let errors = ledger.active().filter(|fault| fault.is_error());
        let is_well = errors.clone().next().is_none();
        if std::mem::replace(&mut self.was_well, is_well) && is_well {
            return Outages::default();
        }
        let has = |subject: &Subject, test: &dyn Fn(Kind) -> bool| {
            errors.clone().any(|fault| fault.subject == *subject && test(fault.kind))
        };
        // A silent or slow sensor needs no distrust: what does come from it is good.
        let imu_lies = |spared: Kind| {
            let is_lie = |kind| ![spared, Kind::Silent, Kind::Slow].contains(&kind);
            self.imu.as_ref().is_some_and(|imu| has(imu, &is_lie))
        };
        reference.set_trusted(Sensor::Gyro, !imu_lies(Kind::ImuHeadingDrift));
        reference.set_trusted(Sensor::Heading, !imu_lies(Kind::Silent));
        reference.set_trusted(Sensor::Steering, !has(&self.steering, &|kind| kind != Kind::Weaving));
        reference.set_trusted(Sensor::WheelTurn, !has(&self.wheels, &|kind| kind != Kind::Silent));
        for (index, wheel) in self.each_wheel.iter().enumerate() {
            reference.set_trusted(Sensor::Wheel(index), !has(wheel, &|_| true));
        }

        let is_out = |subject: &Subject| {
            let above = ledger.topology().ancestors(subject);
            let explains = |fault: &Fault| {
                !is_verdict(fault.kind) && (fault.subject == *subject || above.contains(&&fault.subject))
            };
            errors.clone().any(explains)
        };
        Outages {
            imu: self.imu.as_ref().is_some_and(is_out),
            wheels: is_out(&self.wheels),
            steering: is_out(&self.steering),
        }
    }
}
