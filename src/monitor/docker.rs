//! One container, and the daemon that runs it.

use std::collections::VecDeque;

use super::polled::Polled;
use super::{Context, Input, Monitor};
use crate::diagnosis::{Finding, Findings};
use crate::formats::text;
use crate::model::observation::{BringUpOutcome, BringUpStep, Container, ContainerState, Daemon};
use crate::model::{Kind, Observation, Stage, Subject};
use crate::profile;

/// This many restarts, with the last run shorter than this, are a loop.
const LOOP_RESTARTS: usize = 3;
const LOOP_WINDOW_S: f64 = 60.0;
/// With no history to go by, only a very young run after several restarts shows a loop.
const LOOP_UPTIME_S: f64 = 10.0;
/// Success, and an end by SIGTERM.
const ORDERLY_EXITS: [i64; 2] = [0, 143];

pub struct Docker {
    name: String,
    subject: Subject,
    polled: Polled,
    restart_count: Option<u64>,
    restarts_s: VecDeque<f64>,
    /// It runs, but its health check has no verdict yet.
    is_unproven: bool,
    /// What went wrong in `--bring-up`.
    build_failure: Option<Finding>,
    refusal: String,
}

impl Docker {
    pub fn new(settings: &profile::Container) -> Self {
        let subject = Subject::of("container", &settings.name);
        Self {
            name: settings.name.clone(),
            polled: Polled::default(),
            subject,
            restart_count: None,
            restarts_s: VecDeque::new(),
            is_unproven: false,
            build_failure: None,
            refusal: String::new(),
        }
    }

    fn judge(&mut self, at_s: f64, container: &Container) -> Option<Finding> {
        if self
            .restart_count
            .replace(container.restart_count)
            .is_some_and(|before| container.restart_count > before)
        {
            self.restarts_s.push_back(at_s);
        }
        self.restarts_s.retain(|then_s| at_s - then_s < LOOP_WINDOW_S);
        let is_young = container.restart_count >= LOOP_RESTARTS as u64 && container.uptime_s < LOOP_UPTIME_S;
        let is_looping = is_young || self.restarts_s.len() >= LOOP_RESTARTS;
        // Docker forgets the exit code as soon as the container runs again.
        let looping = || match container.exit_code {
            0 => format!("it has restarted {} times", container.restart_count),
            code => format!("it has restarted {} times, last with exit code {code}", container.restart_count),
        };
        self.is_unproven = container.state == ContainerState::Running && container.health_pending;
        let (kind, mut message) = match container.state {
            ContainerState::Missing if container.image_missing => {
                (Kind::ImageMissing, "neither it nor its image exists".into())
            }
            ContainerState::Missing => {
                let near = text::nearest(&self.name, container.others.iter().map(String::as_str));
                (
                    Kind::ContainerMissing,
                    format!(
                        "it does not exist{}",
                        near.map(|near| format!("; did you mean {near}?")).unwrap_or_default()
                    ),
                )
            }
            ContainerState::Created => (Kind::ContainerExited, "it was created, but never started".into()),
            ContainerState::Paused => (Kind::ContainerPaused, "it is paused".into()),
            ContainerState::Restarting => (Kind::RestartLoop, looping()),
            // Docker keeps that mark from any process of this run, even if the container was stopped much later.
            ContainerState::Exited
                if container.killed_for_memory && !ORDERLY_EXITS.contains(&container.exit_code) =>
            {
                (
                    Kind::ContainerOutOfMemory,
                    format!("it ran out of memory, and exited with code {}", container.exit_code),
                )
            }
            ContainerState::Exited => {
                (Kind::ContainerExited, format!("it exited with code {}", container.exit_code))
            }
            ContainerState::Running if is_looping => (Kind::RestartLoop, looping()),
            ContainerState::Running if container.unhealthy => {
                (Kind::ContainerUnhealthy, "its health check fails".into())
            }
            ContainerState::Running if container.killed_for_memory => {
                let message = "it runs, but a process in it was killed for lack of memory";
                return Some(Finding::warn(Kind::ContainerOutOfMemory, &self.subject, message));
            }
            ContainerState::Running if self.refusal.is_empty() => return None,
            ContainerState::Running => {
                let message = format!("it runs as it did before{}", self.refusal);
                let remedy = "Mend its compose project, or the next boot may not start it.".to_owned();
                return Some(Finding::warn(Kind::BuildFailed, &self.subject, message).remedy(Some(remedy)));
            }
        };
        message += &self.refusal;
        if !container.last_log_lines.is_empty() {
            message += &format!("; its log ends:\n{}", container.last_log_lines.join("\n"));
        }
        Some(Finding::error(kind, &self.subject, message))
    }

    fn note_bring_up(&mut self, step: BringUpStep, outcome: &BringUpOutcome) {
        match outcome {
            BringUpOutcome::KeptOldImage { reason } => {
                let message = format!("the build failed, so the existing image is used: {reason}");
                self.build_failure =
                    Some(Finding::warn(Kind::BuildFailed, Subject::of("image", &self.name), message));
            }
            BringUpOutcome::Failed { reason } => {
                let what = if step == BringUpStep::Build { "the build" } else { "--bring-up" };
                self.refusal += &format!("; {what} failed: {reason}");
            }
            _ => {}
        }
    }
}

impl Monitor for Docker {
    fn observe(&mut self, input: &Input) {
        let at_s = input.event.at_s;
        let found = match input.observation() {
            Some(Observation::Daemon(Daemon::Denied { reason })) => {
                Some(Finding::error(Kind::DaemonDenied, Subject::DAEMON, reason))
            }
            Some(Observation::Daemon(Daemon::Unreachable { reason })) => {
                Some(Finding::error(Kind::DaemonUnreachable, Subject::DAEMON, reason))
            }
            Some(Observation::Container { name, container }) if *name == self.name => {
                self.judge(at_s, container)
            }
            Some(Observation::BringUp(step)) if step.step != BringUpStep::Link && step.name == self.name => {
                return self.note_bring_up(step.step, &step.outcome);
            }
            _ => return,
        };
        let found = found.into_iter().chain(self.build_failure.clone()).collect();
        self.polled.set(at_s, [self.subject.clone()], found);
    }

    fn assess(&mut self, context: &Context, findings: &mut Findings) {
        self.polled.report(context, findings);
        if self.is_unproven {
            findings.wait_for(Stage::Docker, &self.subject);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Severity;

    #[test]
    fn a_process_that_was_killed_for_memory_is_blamed_only_for_an_exit_that_was_not_orderly() {
        for (state, exit_code, expected) in [
            (ContainerState::Running, 0, (Kind::ContainerOutOfMemory, Severity::Warn)),
            (ContainerState::Exited, 1, (Kind::ContainerOutOfMemory, Severity::Error)),
            (ContainerState::Exited, 143, (Kind::ContainerExited, Severity::Error)),
        ] {
            let container = Container { state, exit_code, killed_for_memory: true, ..Container::default() };
            let finding = Docker::new(&profile::Container::default()).judge(0.0, &container).unwrap();
            assert_eq!((finding.kind, finding.severity), expected);
        }
    }
}
