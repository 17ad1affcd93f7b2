//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, OnceLock};

use scrutineer::internals::source::recording::Recording;
use scrutineer::internals::source::{Body, Event, Frame, RawMessage, Topic};
use serde_json::Value;
use tempfile::TempDir;

/// A path in the shared data, or `None` with a word about it where that is absent.
pub fn shared(path: &str) -> Option<PathBuf> {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    if !data.is_dir() {
        eprintln!("skipped: {} is absent", data.display());
        return None;
    }
    Some(data.join(path))
}

/// Every file with this extension under a folder.
pub fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(files(&path, extension));
        } else if path.extension().is_some_and(|other| other == extension) {
            found.push(path);
        }
    }
    found.sort();
    found
}

/// Runs a function of peers.py, and gives what it returns.
pub fn peer(function: &str, paths: &[impl AsRef<Path>]) -> Value {
    let output = Command::new("python")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/peers.py"))
        .arg(function)
        .args(paths.iter().map(AsRef::as_ref))
        .output()
        .expect("python is on PATH");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// One of the synthetic bags that peers.py writes, all with the same messages.
pub fn made_bag(name: &str) -> PathBuf {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    let folder = FOLDER.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("formats-bags");
        let _ = std::fs::remove_dir_all(&folder);
        peer("make_bags", &[&folder]);
        folder
    });
    folder.join(name)
}

/// The number of messages in each of them.
pub const MADE_MESSAGES: usize = 3001;

pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

/// All events, which must be in order, and the warnings as one text.
pub fn replay(path: &Path, can_log: Option<&Path>) -> (Vec<Event>, String) {
    let mut recording = Recording::open(path, can_log).unwrap();
    let events: Vec<Event> = recording.by_ref().collect();
    assert!(events.is_sorted_by(|a, b| a.at_s <= b.at_s), "{}", path.display());
    assert_eq!(recording.progress(), 1.0);
    (events, recording.warnings().join("\n"))
}

pub fn refusal(path: &Path, can_log: Option<&Path>) -> String {
    format!("{:#}", Recording::open(path, can_log).err().expect("it is refused"))
}

pub fn messages(events: &[Event]) -> Vec<&RawMessage> {
    events
        .iter()
        .filter_map(|event| if let Body::Message(message) = &event.body { Some(message) } else { None })
        .collect()
}

pub fn frames(events: &[Event]) -> Vec<&Frame> {
    events
        .iter()
        .filter_map(|event| if let Body::Frame(frame) = &event.body { Some(frame) } else { None })
        .collect()
}

pub fn topic(name: &str, type_name: &str) -> Arc<Topic> {
    Arc::new(Topic { name: name.into(), type_name: type_name.into(), ..Topic::default() })
}

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

pub fn bytes(hex: &Value) -> Vec<u8> {
    let hex = hex.as_str().unwrap();
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

#[track_caller]
pub fn assert_says(text: &str, expected: &str) {
    assert!(text.contains(expected), "`{expected}` is not in: {text}");
}
