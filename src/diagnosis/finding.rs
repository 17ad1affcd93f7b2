//! What the monitors say at each tick.

use crate::model::{Fault, Kind, Severity, Stage, Subject};

/// Something that is wrong right now. A monitor repeats it at every tick for as long as it is so.
#[derive(Clone, Debug)]
pub struct Finding {
    pub kind: Kind,
    pub subject: Subject,
    pub severity: Severity,
    pub message: String,
    /// In place of the catalogue's.
    pub remedy: Option<String>,
    /// In place of the one that the kind and the subject give.
    pub stage: Option<Stage>,
    /// A subject whose fault led to it, where the topology cannot know.
    pub cause: Option<Subject>,
    /// How long it must last before it is raised.
    pub hold_s: f64,
}

impl Finding {
    pub fn new(
        severity: Severity,
        kind: Kind,
        subject: impl Into<Subject>,
        message: impl Into<String>,
    ) -> Self {
        Self {
            kind,
            subject: subject.into(),
            severity,
            message: message.into(),
            remedy: None,
            stage: None,
            cause: None,
            hold_s: 0.0,
        }
    }

    pub fn error(kind: Kind, subject: impl Into<Subject>, message: impl Into<String>) -> Self {
        Self::new(Severity::Error, kind, subject, message)
    }

    pub fn warn(kind: Kind, subject: impl Into<Subject>, message: impl Into<String>) -> Self {
        Self::new(Severity::Warn, kind, subject, message)
    }

    /// Raises a fault of an earlier run again.
    pub fn repeating(fault: &Fault) -> Self {
        Self::new(fault.severity, fault.kind, &fault.subject, &fault.message).in_stage(fault.stage)
    }

    pub fn after(self, hold_s: f64) -> Self {
        Self { hold_s, ..self }
    }

    pub fn remedy(self, remedy: Option<String>) -> Self {
        Self { remedy, ..self }
    }

    pub fn in_stage(self, stage: Stage) -> Self {
        Self { stage: Some(stage), ..self }
    }
}

/// What there is to know of a subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Aspect {
    /// It is there: it answers, runs or arrives at its rate.
    Presence,
    /// What arrives gives the value that the profile reads from it.
    Value,
}

/// Something of which a stage has no evidence yet.
#[derive(Clone, Debug)]
pub struct Awaited {
    pub stage: Stage,
    pub subject: Subject,
    /// Why it may take long in good health.
    pub reason: Option<String>,
}

impl std::fmt::Display for Awaited {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.subject)?;
        self.reason.iter().try_for_each(|reason| write!(f, ": {reason}"))
    }
}

/// What the monitors say at one tick.
#[derive(Default)]
pub struct Findings {
    pub found: Vec<Finding>,
    /// Subjects that look about to fail. What depends on them waits a moment, so that the root cause comes first.
    pub suspects: Vec<Subject>,
    /// What was judged on fresh evidence. It is good unless a finding says otherwise; all else is unknown.
    pub judged: Vec<(Subject, Aspect)>,
    pub awaited: Vec<Awaited>,
    /// Stages whose evidence is still open to doubt. A check looks a little longer; a watchdog carries on.
    pub undecided: Vec<(Stage, Subject)>,
    /// How long a check may look at those, where a monitor needs more than the usual time.
    pub doubt_s: f64,
}

impl Findings {
    pub fn push(&mut self, finding: Finding) {
        self.found.push(finding);
    }

    pub fn suspect(&mut self, subject: impl Into<Subject>) {
        self.suspects.push(subject.into());
    }

    pub fn wait_for(&mut self, stage: Stage, subject: impl Into<Subject>) {
        self.awaited.push(Awaited { stage, subject: subject.into(), reason: None });
    }

    pub fn judged(&mut self, subject: impl Into<Subject>, aspect: Aspect) {
        self.judged.push((subject.into(), aspect));
    }

    pub fn undecided(&mut self, stage: Stage, subject: impl Into<Subject>) {
        self.undecided.push((stage, subject.into()));
    }

    pub fn clear(&mut self) {
        self.found.clear();
        self.suspects.clear();
        self.judged.clear();
        self.awaited.clear();
        self.undecided.clear();
        self.doubt_s = 0.0;
    }
}
