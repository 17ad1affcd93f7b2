//! The verdict on something that is polled. It stands until the next poll, but not for ever.

use super::Context;
use crate::diagnosis::{Finding, Findings, Severity, Subject};
use crate::profile::Stage;

/// Every probe reports more often than this. Without news, nothing vouches for its subject.
const STALE_S: f64 = 20.0;

pub struct Polled {
    stage: Stage,
    subject: Subject,
    heard_s: Option<f64>,
    found: Vec<Finding>,
    pub never_stale: bool,
}

impl Polled {
    pub fn new(stage: Stage, subject: impl Into<Subject>) -> Self {
        Self { stage, subject: subject.into(), heard_s: None, found: Vec::new(), never_stale: false }
    }

    pub fn set(&mut self, at_s: f64, found: Vec<Finding>) {
        (self.heard_s, self.found) = (Some(at_s), found);
    }

    /// The verdict of the last poll on this subject.
    pub fn severity_of(&self, subject: &str) -> Option<Severity> {
        self.found
            .iter()
            .filter(|finding| finding.subject.as_str() == subject)
            .map(|finding| finding.severity)
            .max()
    }

    pub fn report(&self, context: &Context, findings: &mut Findings) {
        findings.found.extend_from_slice(&self.found);
        if self.heard_s.is_none_or(|heard_s| context.now_s - heard_s > STALE_S && !self.never_stale) {
            findings.wait_for(self.stage, &self.subject);
        }
    }
}
