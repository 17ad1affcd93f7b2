//! The watchdog: the engine on a vehicle without end, its fallbacks, and everything that it tells the outside.

pub mod black_box;
mod event_log;
pub mod notify;
mod prometheus;
mod resume;
mod ros_output;
pub mod socket;
mod status;

pub mod worker;

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::Result;

pub use event_log::{Entry, LogEvent};
pub use resume::Memory;
pub use status::{Snapshot, State, latest};

use crate::diagnosis::Change;
use crate::engine::{Engine, Fallbacks, LastSweep, StopState};
use crate::model::report::Report;
use crate::model::{Fault, Vehicle};
use crate::report::history::History;
use crate::report::telemetry::{Detail, Panel, Telemetry};
use crate::source::probe;
use black_box::BlackBox;
use event_log::EventLog;
use resume::{Checks, MemoryFiles};
use ros_output::RosOutput;
use socket::{Command, Reply};

use worker::Worker;

/// How many entries of the event log a snapshot carries.
pub const RECENT_ENTRIES: usize = 100;

/// Outputs are renewed this often, and at once when a fault or the verdict changes.
const OUTPUT_PERIOD_S: f64 = 1.0;

#[derive(Default)]
pub struct Options {
    pub armed: bool,
    /// Begin with the whole startup check.
    pub check: bool,
    /// Where reports, the event log and the black box go. Without it, nothing is written.
    pub folder: Option<PathBuf>,
    /// With this file for its stop, the run carries on from earlier ones.
    pub resume: Option<PathBuf>,
    pub prometheus_file: Option<PathBuf>,
}

pub struct Watchdog {
    engine: Engine,
    vehicle: Box<dyn Vehicle>,
    start_wall_s: f64,
    fallbacks: Fallbacks,
    ros_output: RosOutput,
    telemetry: Telemetry,
    folder: Option<PathBuf>,
    black_box: Option<BlackBox>,
    event_log: Option<Worker<Entry>>,
    prometheus: Option<Worker<Snapshot>>,
    reports: Option<Worker<Report>>,
    /// A sweep has been asked for, and its report is not yet saved.
    owes_report: bool,
    checks: Option<Checks>,
    memory_files: Option<MemoryFiles>,
    recent: VecDeque<Entry>,
    /// Entries that `step` has not yet returned.
    fresh: Vec<Entry>,
    state: Option<State>,
    /// The exit code and the stop that the outputs show.
    shown: Option<(u8, Option<StopState>)>,
    long_wait: Option<String>,
    output_s: f64,
}

impl Watchdog {
    pub fn new(mut engine: Engine, mut vehicle: Box<dyn Vehicle>, options: Options) -> Result<Self> {
        let start_wall_s = vehicle.wall_s() - vehicle.now_s();
        let black_box = options
            .folder
            .as_ref()
            .map(|folder| BlackBox::new(&folder.join("black-box"), &engine))
            .transpose()?;
        // A viewer has another working directory.
        let folder = options.folder.as_ref().and_then(|folder| std::path::absolute(folder).ok());
        let history = options.folder.as_deref().map(History::new);
        let reports = history.map(|history| {
            Worker::start("the report", move |report| {
                history.save(&Report { boot_id: probe::boot_id(), ..report })
            })
        });
        if options.check {
            engine.request_sweep();
        }
        let fallbacks = Fallbacks::new(engine.profile(), options.armed)?;
        let followed = options.folder.as_ref().filter(|_| options.resume.is_some());
        let checks = followed.map(|folder| Checks::follow(folder, &engine.profile().name, probe::boot_id()));
        let (memory_files, memory) = options.resume.map(MemoryFiles::open).unzip();
        let event_log = options.folder.map(|folder| {
            let mut log = EventLog::new(&folder);
            Worker::start("the event log", move |entry| log.append(&entry))
        });
        let prometheus = options
            .prometheus_file
            .map(|path| Worker::start("the metrics", move |snapshot| prometheus::write(&path, &snapshot)));
        let ros_output = RosOutput::new(engine.profile());
        ros_output.advertisements().for_each(|action| vehicle.act(action));
        let mut watchdog = Self {
            fallbacks,
            telemetry: Telemetry::new(engine.profile()),
            folder,
            engine,
            vehicle,
            start_wall_s,
            ros_output,
            black_box,
            event_log,
            prometheus,
            reports,
            owes_report: options.check,
            checks,
            memory_files,
            recent: VecDeque::new(),
            fresh: Vec::new(),
            state: None,
            shown: None,
            long_wait: None,
            output_s: 0.0,
        };
        watchdog.recall(memory.unwrap_or_default());
        Ok(watchdog)
    }

    /// Takes over what an earlier run left.
    pub fn recall(&mut self, memory: Memory) {
        self.engine.adopt_retests(&memory.retests);
        self.fallbacks.relatch(memory.latches);
    }

    pub fn memory(&self) -> Memory {
        Memory {
            latches: self.fallbacks.latches().clone(),
            retests: self.engine.retests_owed().cloned().collect(),
        }
    }

    pub fn adopt_sweep(&mut self, last: &LastSweep) {
        self.engine.adopt_sweep(last);
    }

    /// The state and the stop, as the outputs show them.
    pub fn shown(&self) -> (State, Option<StopState>) {
        (self.state.unwrap_or(State::Starting), self.shown.and_then(|(_, stop)| stop))
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// One tick. Gives what is new in the event log.
    pub fn step(&mut self) -> Vec<Entry> {
        if let Some(last) = self.checks.as_ref().and_then(Checks::take_new) {
            self.adopt_sweep(&last);
        }
        let extra = self.fallbacks.findings(&self.engine);
        self.engine.step(&mut *self.vehicle, &extra, |input| {
            self.fallbacks.observe(input);
            self.telemetry.observe(input);
            self.black_box.iter_mut().for_each(|black_box| black_box.push(input.event));
        });
        // The stop goes out before anything is written down.
        let outcome = self.fallbacks.step(&self.engine);
        outcome.actions.into_iter().for_each(|action| self.vehicle.act(action));
        let memory = self.memory_files.as_ref().map(|_| self.memory());
        self.memory_files.iter_mut().zip(memory).for_each(|(files, memory)| files.keep(memory));

        self.telemetry.tick(&self.engine);
        if let Some(stop) = self.fallbacks.stop() {
            self.engine.yield_sweep_to(stop);
        }

        let changes = self.engine.fault_manager().changes().to_vec();
        let has_changed = !changes.is_empty();
        changes.into_iter().for_each(|change| self.note_change(change));
        outcome.notes.into_iter().for_each(|text| self.log(LogEvent::Note { text }));
        let saved = self.black_box.as_mut().map(|black_box| black_box.tick(self.engine.now_s()));
        saved.into_iter().flatten().for_each(|text| self.log(LogEvent::Note { text }));
        if self.long_wait.is_none() && self.engine.now_s() > OUTPUT_PERIOD_S {
            self.long_wait = self.engine.long_wait();
            self.long_wait
                .clone()
                .into_iter()
                .for_each(|what| self.log(LogEvent::Note { text: format!("waiting for {what}") }));
        }
        self.renew_outputs(has_changed);
        if self.owes_report && self.engine.is_finished() {
            self.owes_report = false;
            let mut report = self.snapshot().report;
            report.faults.retain(Fault::is_active);
            self.reports.iter().for_each(|reports| reports.send(report.clone()));
        }
        std::mem::take(&mut self.fresh)
    }

    fn note_change(&mut self, change: Change) {
        let (now_s, wall_s) = (self.engine.now_s(), self.vehicle.wall_s());
        let event = match change {
            Change::Raised(fault) => LogEvent::Raised { fault },
            Change::Cleared(fault) => LogEvent::Cleared { fault },
        };
        if let Some(black_box) = &mut self.black_box {
            black_box.push_log_event(now_s, wall_s, &event);
            if let LogEvent::Raised { fault } = &event
                && fault.is_error()
                && fault.is_root()
            {
                black_box.trigger(now_s, wall_s, fault.kind.id());
            }
        }
        self.log(event);
    }

    fn renew_outputs(&mut self, has_changed: bool) {
        let (now_s, wall_s) = (self.engine.now_s(), self.vehicle.wall_s());
        // Evidence that comes or goes stale raises no fault, and only shows in the exit code.
        let shown = Some((self.engine.verdict().1, self.fallbacks.stop_state()));
        if has_changed || self.shown != shown || now_s - self.output_s >= OUTPUT_PERIOD_S {
            self.shown = shown;
            let snapshot = self.snapshot();
            if self.state.replace(snapshot.state) != Some(snapshot.state) {
                self.log(LogEvent::State { state: snapshot.state, exit_code: snapshot.report.exit_code });
            }
            self.output_s = now_s;
            self.ros_output
                .diagnostics(&snapshot, wall_s)
                .into_iter()
                .for_each(|action| self.vehicle.act(action));
            if let Some(prometheus) = &self.prometheus {
                prometheus.send(snapshot);
            }
        }
        self.ros_output.beat(&self.engine, wall_s).for_each(|action| self.vehicle.act(action));
    }

    fn log(&mut self, event: LogEvent) {
        let entry = Entry::new(self.engine.now_s(), self.vehicle.wall_s(), event);
        self.event_log.iter().for_each(|log| log.send(entry.clone()));
        if self.recent.len() == RECENT_ENTRIES {
            self.recent.pop_front();
        }
        self.recent.push_back(entry.clone());
        self.fresh.push(entry);
    }

    /// The state now, without the event log.
    pub fn snapshot(&self) -> Snapshot {
        let stop = self.fallbacks.stop().zip(self.fallbacks.stop_state());
        Snapshot::new(self.engine.report(self.start_wall_s), self.fallbacks.is_armed(), stop)
    }

    /// The state now, with what one panel of the dashboard needs and no more.
    pub fn view(&self, panel: Panel) -> Snapshot {
        let mut snapshot = self.snapshot().without_history();
        snapshot.detail = self.telemetry.detail(panel, &self.engine);
        match (panel, &self.folder) {
            (Panel::Status, _) => {
                snapshot.events = latest(&self.recent);
            }
            (Panel::Events, _) => snapshot.events = self.recent.clone().into(),
            (Panel::Reports, Some(folder)) => {
                snapshot.detail = Some(Detail::Reports { folder: folder.to_string_lossy().into_owned() });
            }
            _ => {}
        }
        snapshot
    }

    pub fn obey(&mut self, command: Command) -> Reply {
        let outcome = match command {
            Command::Status => {
                return Reply::Status(Box::new(Snapshot {
                    events: self.recent.clone().into(),
                    ..self.snapshot()
                }));
            }
            Command::View { panel } => return Reply::Status(Box::new(self.view(panel))),
            Command::Acknowledge => self.fallbacks.acknowledge(&self.engine),
            Command::Check => {
                self.engine.restart_stages();
                Ok("the check runs again".into())
            }
            Command::Sweep if self.fallbacks.stop().is_some() => {
                Err("acknowledge the stop before a sweep".into())
            }
            Command::Sweep if self.engine.request_sweep() => {
                self.owes_report = true;
                Ok("the sweep begins once standstill is proven".into())
            }
            Command::Sweep => {
                Err("this run has no sweep: the profile lacks one, or the steering stage is left out".into())
            }
            Command::Mark => self.mark(),
        };
        match outcome {
            Ok(text) => {
                self.log(LogEvent::Note { text: text.clone() });
                self.output_s = f64::NEG_INFINITY;
                Reply::Done(text)
            }
            Err(text) => Reply::Refused(text),
        }
    }

    fn mark(&mut self) -> Result<String, String> {
        let black_box = self.black_box.as_mut().ok_or("this run keeps no black box")?;
        let (now_s, wall_s) = (self.engine.now_s(), self.vehicle.wall_s());
        let text = "this moment is marked, and the black box is being saved".to_owned();
        black_box.push_log_event(now_s, wall_s, &LogEvent::Note { text: text.clone() });
        black_box.trigger(now_s, wall_s, "mark");
        Ok(text)
    }

    /// Centres the steering if a sweep is under way. Dropping the watchdog then closes its files.
    pub fn wind_down(&mut self) -> Vec<Entry> {
        self.engine.interrupt();
        let mut entries = Vec::new();
        while self.engine.is_sweeping() {
            entries.extend(self.step());
        }
        entries
    }
}
