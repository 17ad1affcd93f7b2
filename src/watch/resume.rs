//! What one run hands to the next: the verdict of the last sweep, and a stop that nobody has acknowledged.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::worker::Worker;
use crate::engine::Latches;
use crate::report::history::History;
use crate::report::{Report, store};

const FORMAT: u32 = 1;
const REPORT_PERIOD: Duration = Duration::from_secs(1);

/// Follows the reports that checks of this vehicle save.
pub struct Checks(Arc<Mutex<Option<Report>>>);

impl Checks {
    /// The last report is read at once, so that no READY can come before its verdict.
    pub fn follow(folder: &Path, vehicle: &str) -> Self {
        let (history, vehicle) = (History::new(folder), vehicle.to_owned());
        let latest = move || history.latest()?.ok().filter(|report| report.vehicle == vehicle);
        let mut known = latest();
        let news = Arc::new(Mutex::new(known.clone()));
        let reader = Arc::downgrade(&news);
        thread::spawn(move || {
            loop {
                thread::sleep(REPORT_PERIOD);
                let Some(news) = reader.upgrade() else { return };
                if let Some(report) = latest().filter(|report| known.as_ref() != Some(report))
                    && let Ok(mut news) = news.lock()
                {
                    *news = Some(known.insert(report).clone());
                }
            }
        });
        Self(news)
    }

    pub fn take_new(&self) -> Option<Report> {
        self.0.try_lock().ok()?.take()
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    latches: Latches,
}

/// A file that exists for as long as a stop is latched.
pub struct StopFile {
    count: usize,
    writer: Worker<Latches>,
}

impl StopFile {
    /// Gives the stops that the file holds, too.
    pub fn open(path: PathBuf) -> (Self, Latches) {
        let latches = read(&path).unwrap_or_else(|error| {
            tracing::warn!("an earlier stop cannot be resumed: {error:#}");
            Latches::new()
        });
        let writer = Worker::start("the latched stop", move |latches| write(&path, latches));
        (Self { count: latches.len(), writer }, latches)
    }

    /// Stops are added one by one and released together, so their number shows every change.
    pub fn keep(&mut self, latches: Latches) {
        if std::mem::replace(&mut self.count, latches.len()) != latches.len() {
            self.writer.send(latches);
        }
    }
}

fn read(path: &Path) -> Result<Latches> {
    if !path.exists() {
        return Ok(Latches::new());
    }
    let parse = || anyhow::Ok(serde_json::from_slice::<Stored>(&fs::read(path)?)?.latches);
    parse().with_context(|| path.display().to_string())
}

fn write(path: &Path, latches: Latches) -> Result<()> {
    if latches.is_empty() {
        return fs::remove_file(path).with_context(|| path.display().to_string());
    }
    store::write_atomically(path, &serde_json::to_vec(&Stored { format: FORMAT, latches })?, false)
}
