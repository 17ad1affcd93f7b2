//! Bags and CAN logs.

use std::path::Path;

use scrutineer::internals::engine::replay::{Replay, Request};
use scrutineer::internals::report::style::Style;
use scrutineer::internals::report::{self, Report};
use scrutineer::internals::source::recording::{Recording, candump};

use super::support::{Folder, assert_safe_to_show};

/// A few bytes can claim hours, and each of those is ticked through.
const MOST_REPLAYED_S: f64 = 30.0;

pub fn read_recording(path: &Path, can_log: Option<&Path>) {
    let Ok(mut recording) = Recording::open(path, can_log) else { return };
    let times: Vec<f64> = recording.by_ref().map(|event| event.at_s).collect();
    assert!(times.is_sorted() && times.iter().all(|&at_s| at_s >= 0.0));
    recording.warnings().iter().for_each(|line| assert_safe_to_show(line));
}

pub fn recording(input: &[u8]) {
    read_recording(&Folder::new().file("input", input), None);
}

/// Alone, beside a bag, and line by line as `--can-command` gives it.
pub fn can_log(input: &[u8]) {
    let folder = Folder::new();
    let log = folder.file("log", input);
    read_recording(&log, None);
    read_recording(&folder.file("bag", include_bytes!("../seeds/mcap/unchunked.mcap")), Some(&log));
    for line in String::from_utf8_lossy(input).lines() {
        let Ok(Some((_, frame))) = candump::parse_line(line) else { continue };
        assert!(frame.data.len() <= 64);
    }
}

/// From the file to the report, through the learning of a profile and every monitor.
pub fn replay(input: &[u8]) {
    let folder = Folder::new();
    let request = Request { recording: folder.file("input", input), ..Request::default() };
    let Ok(mut replay) = Replay::open(&request) else { return };
    while let Some(event) = replay.next_event(|_| ()).filter(|event| event.at_s < MOST_REPLAYED_S) {
        replay.engine.feed(&event);
    }
    let verdict = replay.finish();
    assert_eq!(verdict.ready, verdict.exit_code == 0);
    assert_safe_to_show(&report::timeline::render(&verdict, Style::default()));
    assert_safe_to_show(&report::junit::render(&verdict));
    serde_json::from_str::<Report>(&report::json(&verdict).unwrap()).expect("a report can be read again");
}
