//! Runs the binary in a scratch folder of its own.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub struct Scratch(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_scrutineer"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
            .env("SCRUTINEER_STATE_DIR", self.path("state"))
            .env("SCRUTINEER_SOCKET", self.path("run/watch.sock"));
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        ran(&mut self.command(arguments))
    }

    /// The JSON that a command prints, once its exit code is seen to agree with it.
    pub fn report(&self, arguments: &str) -> Value {
        let ran = self.run(&format!("{arguments} --format json"));
        let report: Value =
            serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{arguments}: {ran:?}"));
        assert_eq!((&report["exit_code"], &report["ready"]), (&ran.code.into(), &(ran.code == 0).into()));
        report
    }

    /// What a command says when it gives no verdict.
    pub fn refusal(&self, arguments: &str) -> String {
        let ran = self.run(arguments);
        assert_eq!((ran.code, &*ran.stdout), (128, ""), "{arguments}: {ran:?}");
        assert!(!ran.stderr.contains("panicked"), "{}", ran.stderr);
        ran.stderr
    }

    pub fn python(&self, program: &str) -> String {
        let ran = ran(Command::new("python").args(["-c", program]).current_dir(self.0.path()));
        assert_eq!(ran.code, 0, "{}", ran.stderr);
        ran.stdout
    }

    /// Makes the shared data reachable as `data`. False, with a word on stderr, where there is none.
    pub fn has_data(&self) -> bool {
        let data = repository().join("../shared/data");
        if data.is_dir() {
            std::os::unix::fs::symlink(data, self.path("data")).unwrap();
        } else {
            eprintln!("skipped: there is no {}", data.display());
        }
        self.path("data").exists()
    }
}

pub fn ran(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn errors(report: &Value) -> Vec<&Value> {
    report["faults"].as_array().unwrap().iter().filter(|fault| fault["severity"] == "error").collect()
}

/// The subject and kind of each root cause of severity error.
pub fn roots(report: &Value) -> Vec<(&str, &str)> {
    let roots = errors(report).into_iter().filter(|fault| fault["caused_by"].is_null());
    roots.map(|fault| (fault["subject"].as_str().unwrap(), fault["kind"].as_str().unwrap())).collect()
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "`{phrase}` is not in:\n{text}");
    }
}
