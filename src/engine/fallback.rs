//! What the watchdog does about errors. Unarmed, it only says what it would have done.

use std::collections::BTreeMap;

use anyhow::Result;

use super::Engine;
use crate::diagnosis::{Change, Fault, Finding, Kind, Subject};
use crate::monitor::Input;
use crate::profile::{self, Profile, Stage};
use crate::source::{Action, Body, Frame, Publication};

const REPEAT_S: f64 = 0.05;
/// Another sender's frames have ceased after this long; four of the AP4's periods.
const CEASED_S: f64 = 0.2;
/// If it has never been heard, we listen this long first.
const NEVER_HEARD_S: f64 = 1.0;
/// The waits before each restart. After the last, a person must look.
const RESTART_BACKOFF_S: [f64; 3] = [2.0, 10.0, 50.0];
/// A program is not run again for a fault that comes back sooner.
const RUN_PAUSE_S: f64 = 5.0;
/// The listener may take this long to be discovered.
const LISTENER_HOLD_S: f64 = 4.0;

enum Deed {
    Publish(Publication),
    /// With the time at which somebody else last sent its id, and the pause after which they have ceased.
    Send {
        frame: Frame,
        heard_s: Option<f64>,
        ceased_s: f64,
        /// When any frame was last heard on its bus.
        traffic_s: f64,
    },
    Run(Vec<String>),
    Restart {
        container: String,
        attempts: usize,
        due_s: Option<f64>,
    },
}

struct Fallback {
    name: String,
    on: Vec<String>,
    deed: Deed,
    /// The error that set it off. A stop keeps it until it is acknowledged.
    cause: Option<Fault>,
    acted_s: Option<f64>,
}

pub struct Fallbacks {
    armed: bool,
    has_one_bus: bool,
    all: Vec<Fallback>,
    advertised: bool,
}

/// The error that holds each latched fallback, by its name.
pub type Latches = BTreeMap<String, Fault>;

/// What came of a tick.
#[derive(Default)]
pub struct Outcome {
    pub actions: Vec<Action>,
    /// For the event log.
    pub notes: Vec<String>,
}

impl Fallbacks {
    pub fn new(profile: &Profile, armed: bool) -> Result<Self> {
        let all = profile
            .fallbacks
            .iter()
            .filter_map(|settings| Fallback::new(settings, profile).transpose())
            .collect::<Result<_>>()?;
        Ok(Self { armed, has_one_bus: profile.buses.len() == 1, all, advertised: false })
    }

    pub fn is_armed(&self) -> bool {
        self.armed
    }

    /// The error for which the vehicle is being held stopped.
    pub fn stop(&self) -> Option<&Fault> {
        self.all
            .iter()
            .filter(|fallback| self.armed && fallback.latches())
            .find_map(|fallback| fallback.cause.as_ref())
    }

    pub fn latches(&self) -> Latches {
        let held = self.all.iter().filter(|fallback| self.armed && fallback.latches());
        held.filter_map(|fallback| Some((fallback.name.clone(), fallback.cause.clone()?))).collect()
    }

    /// Holds the stops of an earlier run again.
    pub fn relatch(&mut self, latches: &Latches) {
        for fallback in self.all.iter_mut().filter(|fallback| self.armed && fallback.latches()) {
            // Under a profile that has changed since, any stop is better than none.
            let other = || latches.values().find(|cause| fallback.answers(cause));
            fallback.cause = latches.get(&fallback.name).or_else(other).cloned();
        }
    }

    /// Releases the stop, unless an error that calls for it still stands.
    pub fn acknowledge(&mut self, engine: &Engine) -> Result<String, String> {
        if self.stop().is_none() {
            return Err("no stop is latched".into());
        }
        let mut standing = self
            .all
            .iter()
            .filter(|fallback| fallback.latches())
            .filter_map(|fallback| fallback.trigger(engine));
        if let Some(fault) = standing.next() {
            return Err(format!("the stop holds while {} is at fault: {}", fault.subject, fault.message));
        }
        for fallback in self.all.iter_mut().filter(|fallback| fallback.latches()) {
            (fallback.cause, fallback.acted_s) = (None, None);
        }
        Ok("the stop is released".into())
    }

    pub fn observe(&mut self, input: &Input) {
        let Body::Frame(seen) = &input.event.body else { return };
        for fallback in &mut self.all {
            if let Deed::Send { frame, heard_s, traffic_s, .. } = &mut fallback.deed
                && seen.carries_signals()
                && (self.has_one_bus || seen.bus == frame.bus)
            {
                *traffic_s = input.event.at_s;
                if seen.id == frame.id {
                    *heard_s = Some(input.event.at_s);
                }
            }
        }
    }

    /// An armed stop that nobody would hear is itself an error.
    pub fn findings(&self, engine: &Engine) -> Vec<Finding> {
        let Some(graph) = engine.graph().filter(|_| self.armed && engine.has_passed(Stage::Ros)) else {
            return Vec::new();
        };
        let unheard = self.all.iter().filter_map(|fallback| {
            let Deed::Publish(Publication { topic, type_name, .. }) = &fallback.deed else { return None };
            let listeners = graph.topic(topic).map_or(&[][..], |topic| &topic.subscribers);
            let message = format!(
                "no node subscribes to it as {type_name}, so the fallback \"{}\" would do nothing",
                fallback.name
            );
            let finding =
                Finding::error(Kind::NobodyListens, Subject::from(&**topic), message).after(LISTENER_HOLD_S);
            (!listeners.iter().any(|listener| listener.type_name == *type_name)).then_some(finding)
        });
        unheard.collect()
    }

    pub fn step(&mut self, engine: &Engine) -> Outcome {
        let mut outcome = Outcome::default();
        if self.armed && !std::mem::replace(&mut self.advertised, true) {
            for fallback in &self.all {
                if let Deed::Publish(Publication { topic, type_name, .. }) = &fallback.deed {
                    outcome
                        .actions
                        .push(Action::Advertise { topic: topic.clone(), type_name: type_name.clone() });
                }
            }
        }
        for fallback in &mut self.all {
            fallback.step(engine, self.armed, &mut outcome);
        }
        outcome
    }
}

impl Fallback {
    fn new(settings: &profile::Fallback, profile: &Profile) -> Result<Option<Self>> {
        let deed = if let Some(publish) = &settings.publish {
            Deed::Publish(publish.publication()?)
        } else if let Some(send) = &settings.send {
            let expected = profile
                .bus(send.interface.as_deref())
                .and_then(|bus| bus.frames.iter().find(|frame| frame.id == send.id));
            let timeout_s =
                expected.and_then(|frame| Some(crate::monitor::frame_timeout_s(frame, frame.period_ms?)));
            Deed::Send {
                frame: send.frame(profile)?,
                heard_s: None,
                ceased_s: timeout_s.unwrap_or(CEASED_S),
                traffic_s: 0.0,
            }
        } else if let Some(container) = settings.restart.clone() {
            Deed::Restart { container, attempts: 0, due_s: None }
        } else if let Some(argv) = settings.run.clone() {
            Deed::Run(argv)
        } else {
            return Ok(None);
        };
        Ok(Some(Self {
            name: settings.name.clone(),
            on: settings.on.clone(),
            deed,
            cause: None,
            acted_s: None,
        }))
    }

    fn latches(&self) -> bool {
        matches!(self.deed, Deed::Publish(_) | Deed::Send { .. })
    }

    fn answers(&self, fault: &Fault) -> bool {
        // The sweep's verdict stands until the next sweep, which a stop forbids; that stop could never be released.
        if self.latches() && super::sweep::is_its_verdict(fault) {
            return false;
        }
        let names = ["*", fault.kind.id(), fault.stage.id(), fault.subject.as_str()];
        fault.is_error()
            && self.on.iter().any(|word| names.iter().any(|name| word.eq_ignore_ascii_case(name)))
    }

    fn trigger<'a>(&self, engine: &'a Engine) -> Option<&'a Fault> {
        engine.ledger().active().filter(|fault| self.answers(fault)).min_by_key(|fault| !fault.is_root())
    }

    /// This computer's frames are heard only once an ECU has acknowledged them. On a bus that is cut off, the other
    /// sender may be queueing its frames unheard, and ours would go out between them when contact returns.
    fn doubt_silence(&mut self, engine: &Engine) {
        let Deed::Send { frame, heard_s, ceased_s, traffic_s } = &mut self.deed else { return };
        let is_of_link = |fault: &Fault| fault.is_error() && fault.subject == Subject::of("link", &frame.bus);
        if engine.now_s() - *traffic_s > *ceased_s / 2.0 && engine.ledger().active().any(is_of_link) {
            *heard_s = Some(engine.now_s());
        }
    }

    fn step(&mut self, engine: &Engine, armed: bool, outcome: &mut Outcome) {
        self.doubt_silence(engine);
        let trigger = self.trigger(engine);
        // Unarmed, nothing is held, so there is nothing to acknowledge.
        if trigger.is_none() && !(armed && self.latches()) {
            self.cause = None;
            self.acted_s = self.acted_s.filter(|_| matches!(self.deed, Deed::Run(_)));
        }
        self.cause = self.cause.take().or_else(|| trigger.cloned());
        let Some((action, doing, cause)) = self.due(engine) else { return };
        if self.acted_s.replace(engine.now_s()).is_none() || !self.latches() {
            let verb = if armed { "will" } else { "is not armed; it would" };
            outcome.notes.push(format!(
                "fallback \"{}\" {verb} {doing}, because of {} [{}]",
                self.name,
                cause.subject,
                cause.kind.id()
            ));
        }
        outcome.actions.extend(armed.then_some(action));
    }

    /// What it is time to do, that in words, and why.
    fn due(&mut self, engine: &Engine) -> Option<(Action, String, Fault)> {
        let now_s = engine.now_s();
        let mut raised = engine.ledger().changes().iter().filter_map(|change| match change {
            Change::Raised(fault) => Some(fault).filter(|fault| self.answers(fault)),
            Change::Cleared(_) => None,
        });
        let just_raised = raised.find(|fault| fault.is_root() || self.cause.as_ref() == Some(fault)).cloned();
        let rested = |pause_s: f64| self.acted_s.is_none_or(|acted_s| now_s - acted_s >= pause_s);
        let (action, doing) = match &mut self.deed {
            Deed::Restart { due_s, .. } if self.cause.is_none() => return due_s.take().and(None),
            _ if self.cause.is_none() => return None,
            Deed::Publish(publication) if rested(REPEAT_S) => {
                (Action::Publish(publication.clone()), format!("publish on {}", publication.topic))
            }
            // Frames from two senders in turn would pulse the throttle and the brake.
            Deed::Send { frame, heard_s, ceased_s, .. }
                if rested(REPEAT_S)
                    && engine.listens_to_frames(NEVER_HEARD_S)
                    && heard_s.is_none_or(|heard_s| now_s - heard_s > *ceased_s) =>
            {
                (Action::SendFrame(frame.clone()), format!("send frame 0x{:03X} on {}", frame.id, frame.bus))
            }
            Deed::Run(argv) if rested(RUN_PAUSE_S) => {
                let fault = just_raised?;
                let env = [
                    ("KIND", fault.kind.id()),
                    ("SUBJECT", fault.subject.as_str()),
                    ("MESSAGE", &fault.message),
                ];
                let env = env
                    .map(|(name, value)| (format!("SCRUTINEER_{name}"), value.replace('\0', " ")))
                    .to_vec();
                return Some((
                    Action::Run { argv: argv.clone(), env },
                    format!("run {}", argv.join(" ")),
                    fault,
                ));
            }
            Deed::Restart { container, attempts, due_s } => {
                let wait_s = RESTART_BACKOFF_S.get(*attempts)?;
                if now_s < *due_s.get_or_insert(now_s + wait_s)
                    || engine.standstill().is_err()
                    || engine.is_starting()
                {
                    return None;
                }
                (*attempts, *due_s) = (*attempts + 1, None);
                let doing =
                    format!("restart {container} (attempt {attempts} of {})", RESTART_BACKOFF_S.len());
                (Action::RestartContainer { name: container.clone() }, doing)
            }
            _ => return None,
        };
        Some((action, doing, self.cause.clone()?))
    }
}
