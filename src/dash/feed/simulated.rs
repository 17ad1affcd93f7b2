//! A watchdog of the dashboard's own, on the simulated kart.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::{Feed, Order, answer};
use crate::engine::{Engine, Mode, Settings};
use crate::monitor::Patience;
use crate::profile::Stage;
use crate::report::Report;
use crate::report::history::History;
use crate::sim;
use crate::source::Vehicle;
use crate::watch::telemetry::Panel;
use crate::watch::worker::Worker;
use crate::watch::{Options, Snapshot, Watchdog};

pub struct Simulated {
    watchdog: Watchdog,
    reports: Option<Worker<Report>>,
    owes_report: bool,
}

impl Simulated {
    /// By then the startup check has swept the steering, or given up on it.
    pub const DRIVE_FROM_S: f64 = 7.0;

    /// It is armed, and begins with the startup check. Without a folder, nothing is written.
    pub fn open(kart: Box<dyn Vehicle>, folder: Option<PathBuf>) -> Result<Self> {
        let profile = sim::profile();
        let (stages, patience) = (Stage::ALL.into(), Patience::live(&profile, None, None));
        let settings = Settings { mode: Mode::Watch, stages, strict: false, patience, calibration: None };
        let mut engine = Engine::new(&profile, settings);
        engine.request_sweep();
        let history = folder.as_deref().map(History::new);
        let reports = history.map(|history| Worker::start("the report", move |report| history.save(&report)));
        let watchdog = Watchdog::new(engine, kart, Options { armed: true, folder, ..Options::default() })?;
        Ok(Self { watchdog, reports, owes_report: true })
    }

    pub fn now_s(&self) -> f64 {
        self.watchdog.engine().now_s()
    }
}

impl Feed for Simulated {
    /// The kart sets the pace.
    fn advance(&mut self) -> Duration {
        self.watchdog.step();
        if self.owes_report && self.watchdog.engine().is_finished() {
            self.owes_report = false;
            self.reports.iter().for_each(|reports| reports.send(self.watchdog.snapshot().report));
        }
        Duration::ZERO
    }

    fn snapshot(&mut self, panel: Panel) -> Result<Snapshot> {
        Ok(self.watchdog.view(panel))
    }

    fn obey(&mut self, order: Order) -> Option<Result<String, String>> {
        let Order::Command(command) = order else { return None };
        Some(answer(self.watchdog.obey(command)))
    }
}
