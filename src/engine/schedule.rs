//! When each stage starts and ends: in dependency order, independent ones at once, and as soon as it has its evidence.

use std::collections::{BTreeMap, BTreeSet};

use super::Mode;
use crate::diagnosis::{Awaited, FaultManager, Finding, Findings};
use crate::model::stage::Need;
use crate::model::{Fault, Kind, Stage};
use crate::monitor::{self, StartupTimeouts};
use crate::profile::Profile;

/// Beyond what the profile itself allows, a stage that lacks evidence for this long is given up as unverified.
const GIVE_UP_S: f64 = 15.0;
/// How much longer a check looks at what is doubtful.
const UNDECIDED_S: f64 = 4.0;
/// At most this many stages usually run one after another.
const LONGEST_CHAIN: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    Waiting,
    Running {
        since_s: f64,
    },
    Done {
        seconds: f64,
    },
    /// It never ran, because a dependency failed.
    Blocked,
}

pub struct Slot {
    pub phase: Phase,
    /// Its findings count.
    pub is_open: bool,
    /// What it has no evidence of, and since when.
    pub lacking: Option<(Awaited, f64)>,
    dependencies: Vec<(Stage, Need)>,
    give_up_s: f64,
    /// When it last lacked evidence.
    evidence_s: f64,
}

impl Slot {
    /// It lacks evidence, and has not been given up.
    fn is_waiting(&self, now_s: f64) -> bool {
        self.lacking.as_ref().is_some_and(|(_, since_s)| now_s - since_s <= self.give_up_s)
    }
}

pub struct Schedule {
    mode: Mode,
    slots: BTreeMap<Stage, Slot>,
    /// When something was last being built or started.
    patient_s: f64,
}

impl Schedule {
    pub fn new(profile: &Profile, mode: Mode, stages: &BTreeSet<Stage>) -> Self {
        let slot = |&stage: &Stage| {
            let dependencies =
                profile.dependencies(stage).filter(|(dependency, _)| stages.contains(dependency)).collect();
            let give_up_s = GIVE_UP_S + longest_wait_s(profile, stage);
            (
                stage,
                Slot {
                    phase: Phase::Waiting,
                    is_open: false,
                    lacking: None,
                    dependencies,
                    give_up_s,
                    evidence_s: 0.0,
                },
            )
        };
        Self { mode, patient_s: 0.0, slots: stages.iter().map(slot).collect() }
    }

    pub fn slot(&self, stage: Stage) -> Option<&Slot> {
        self.slots.get(&stage)
    }

    pub fn is_open(&self, stage: Stage) -> bool {
        self.slots.get(&stage).is_some_and(|slot| slot.is_open)
    }

    fn has_ended(&self, stage: Stage) -> bool {
        self.slots.get(&stage).is_none_or(|slot| matches!(slot.phase, Phase::Done { .. } | Phase::Blocked))
    }

    /// Every stage has ended, and none has lost its evidence since.
    pub fn is_finished(&self, now_s: f64) -> bool {
        self.slots.iter().all(|(&stage, slot)| self.has_ended(stage) && !slot.is_waiting(now_s))
    }

    pub fn is_overdue(&self, now_s: f64) -> bool {
        let longest_s = self.slots.values().map(|slot| slot.give_up_s).fold(0.0, f64::max);
        now_s - self.patient_s > LONGEST_CHAIN * longest_s
    }

    /// Runs the stages again, without closing their eyes meanwhile.
    pub fn restart(&mut self) {
        self.slots.values_mut().for_each(|slot| slot.phase = Phase::Waiting);
    }

    /// The dependency, direct or not, whose errors leave this stage without meaning.
    pub fn failed_dependency<'a>(
        &self,
        stage: Stage,
        faults: impl Iterator<Item = &'a Fault> + Clone,
    ) -> Option<Stage> {
        self.slots.get(&stage)?.dependencies.iter().find_map(|&(dependency, need)| {
            let mut errors = faults.clone().filter(|fault| fault.is_error() && fault.stage == dependency);
            match need {
                Need::Passed => {
                    self.failed_dependency(dependency, faults.clone()).or(errors.next().map(|_| dependency))
                }
                Need::Bits(bits) => errors.any(|fault| fault.code & bits != 0).then_some(dependency),
                Need::Ended => None,
            }
        })
    }

    /// The stages that hear through a connection whose own stage is left out.
    pub fn without_connection_stage(&self) -> impl Iterator<Item = Stage> {
        self.slots.keys().copied().filter(|stage| !self.slots.contains_key(&stage.connection()))
    }

    /// Starts the stages whose turn has come.
    pub fn start_due(&mut self, now_s: f64, fault_manager: &FaultManager, timeouts: &mut StartupTimeouts) {
        for stage in Stage::ALL {
            let Some(slot) = self.slots.get(&stage).filter(|slot| slot.phase == Phase::Waiting) else {
                continue;
            };
            let is_due = slot.dependencies.iter().all(|&(dependency, _)| self.has_ended(dependency));
            if !is_due && self.mode != Mode::Replay {
                continue;
            }
            // A watchdog looks on behind a failure; the diagnosis puts what it finds under that cause.
            let is_blocked = self.mode == Mode::Check
                && self.failed_dependency(stage, fault_manager.faults().iter()).is_some();
            let Some(slot) = self.slots.get_mut(&stage) else { continue };
            (slot.phase, slot.is_open) =
                if is_blocked { (Phase::Blocked, false) } else { (Phase::Running { since_s: now_s }, true) };
            if slot.is_open {
                timeouts.open(stage, now_s);
            }
        }
    }

    /// Notes what each stage still lacks, and gives up on those that have lacked it for too long.
    pub fn note_lacking(
        &mut self,
        now_s: f64,
        is_patient: bool,
        fault_manager: &FaultManager,
        findings: &mut Findings,
    ) {
        let is_patient = is_patient || findings.awaited.iter().any(|awaited| awaited.reason.is_some());
        if is_patient {
            self.patient_s = now_s;
        }
        for (&stage, slot) in
            self.slots.iter_mut().filter(|(_, slot)| slot.is_open && self.mode != Mode::Replay)
        {
            let awaited = findings.awaited.iter().filter(|awaited| awaited.stage == stage);
            let mut unexplained = awaited.filter(|awaited| !fault_manager.is_known_out(&awaited.subject));
            let since_s =
                slot.lacking.as_ref().filter(|_| !is_patient).map_or(now_s, |(_, since_s)| *since_s);
            slot.lacking = unexplained.next().map(|awaited| (awaited.clone(), since_s));
            if let Some((Awaited { subject, .. }, _)) =
                slot.lacking.as_ref().filter(|_| now_s - since_s > slot.give_up_s)
            {
                let message = format!("nothing has been learnt of it for {:.0} s", slot.give_up_s);
                findings.push(Finding::error(Kind::Unverified, subject, message).in_stage(stage));
            }
        }
    }

    /// Ends the stages that have their evidence.
    pub fn end_settled(&mut self, now_s: f64, fault_manager: &FaultManager, findings: &Findings) {
        for (&stage, slot) in self.slots.iter_mut().filter(|_| self.mode != Mode::Replay) {
            let Phase::Running { since_s } = slot.phase else { continue };
            let is_doubtful =
                fault_manager.is_undecided(stage) || findings.undecided.iter().any(|(of, _)| *of == stage);
            if slot.is_waiting(now_s) {
                slot.evidence_s = now_s;
            } else if !is_doubtful || now_s - slot.evidence_s.max(since_s) > UNDECIDED_S.max(findings.doubt_s)
            {
                slot.phase = Phase::Done { seconds: now_s - since_s };
            }
        }
    }
}

/// The longest that the profile itself lets something in this stage take.
fn longest_wait_s(profile: &Profile, stage: Stage) -> f64 {
    let scripts = profile.scripts.iter().filter(|script| script.stage() == stage).map(|s| s.timeout_s());
    let frames = profile.buses.iter().flat_map(|bus| &bus.frames).filter(|_| stage == Stage::Ecu);
    let topics = profile.topics().iter().filter(|_| stage >= Stage::Ros);
    scripts
        .chain(frames.filter_map(|frame| Some(monitor::frame_timeout_s(frame, frame.period_ms?))))
        .chain(topics.filter_map(|topic| Some(monitor::topic_timeout_s(topic, topic.rate_hz?))))
        .chain(profile.sweep.iter().filter(|_| stage == Stage::Steering).map(|sweep| 3.0 * sweep.timeout_s))
        .fold(0.0, f64::max)
}
