//! Runs `scrutineer` in a scene, and reads its JSON.

use std::fmt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use serde_json::Value;

use super::{Process, SCRUTINEER, Scene, eventually, has_exited};

pub struct Verdict(pub Value);

impl Verdict {
    pub fn read(json: &str, exit_code: Option<i32>) -> Result<Self, String> {
        let verdict = Self(
            serde_json::from_str(json)
                .map_err(|error| format!("{error}, exit code {exit_code:?}: {json}"))?,
        );
        assert_eq!(verdict.0["exit_code"].as_i64(), exit_code.map(i64::from), "{verdict}");
        Ok(verdict)
    }

    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self::read(&String::from_utf8_lossy(&output.stdout), output.status.code())
            .unwrap_or_else(|error| panic!("{error}\n{}", String::from_utf8_lossy(&output.stderr)))
    }

    pub fn list(&self, key: &str) -> impl Iterator<Item = &Value> {
        self.0[key].as_array().into_iter().flatten()
    }

    /// The exit code and the stages that did not pass, as in `4 docker:8 ros:blocked`.
    pub fn summary(&self) -> String {
        let failed = self.list("stages").filter_map(|stage| match word(stage, "status") {
            "failed" => Some(format!(" {}:{}", word(stage, "id"), stage["code"])),
            "blocked" => Some(format!(" {}:blocked", word(stage, "id"))),
            _ => None,
        });
        format!("{}{}", self.0["exit_code"], failed.collect::<String>())
    }

    /// The errors that stand and have no other cause, as in `silent /imu`.
    pub fn causes(&self) -> Vec<String> {
        let roots =
            self.list("faults").filter(|fault| fault["caused_by"].is_null() && fault["cleared_s"].is_null());
        let errors = roots.filter(|fault| fault["severity"] == "error");
        errors.map(|fault| format!("{} {}", word(fault, "kind"), word(fault, "subject"))).collect()
    }

    /// The steps of `--bring-up` with their outcomes, as in `build:done start:not_needed`.
    pub fn bring_up(&self) -> String {
        let step = |step: &Value| {
            let with_reason = step["outcome"].as_object().and_then(|outcome| outcome.keys().next());
            format!("{}:{}", word(step, "step"), with_reason.map_or(word(step, "outcome"), String::as_str))
        };
        self.list("bring_up").map(step).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub fn is(self, summary: &str) -> Self {
        assert_eq!(self.summary(), summary, "{self}");
        self
    }

    /// Some fault says this, in its kind, subject or message.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.to_string().contains(text), "expected {text:?} in {self}");
        self
    }
}

fn word<'a>(object: &'a Value, key: &str) -> &'a str {
    object[key].as_str().unwrap_or_default()
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}", self.summary())?;
        self.list("faults").try_for_each(|fault| {
            let [severity, kind, subject, message] =
                ["severity", "kind", "subject", "message"].map(|key| word(fault, key));
            let (raised, cleared, cause) = (&fault["raised_s"], &fault["cleared_s"], &fault["caused_by"]);
            writeln!(f, "  {raised}..{cleared} {severity} {kind} {subject}: {message} (cause: {cause})")
        })
    }
}

impl Scene {
    /// `scrutineer` with these words, on the scene's profile.
    pub fn scrutineer(&self, words: &str) -> Command {
        let mut command = self.command(SCRUTINEER);
        command.args(shlex::split(words).unwrap()).args(["--profile", "profile.toml"]);
        command
    }

    pub fn check_command(&self, options: &str) -> Command {
        self.scrutineer(&format!("check --format json {options}"))
    }

    #[track_caller]
    pub fn check(&self, options: &str) -> Verdict {
        Verdict::of(&mut self.check_command(options))
    }

    /// Starts a check in a process group of its own, as a shell would.
    pub fn start_check(&self, options: &str) -> Process {
        Process::spawn(
            self.check_command(options).process_group(0).stdout(Stdio::piped()).stderr(Stdio::null()),
        )
    }
}

/// A running watchdog.
pub struct Watch<'a> {
    scene: &'a Scene,
    pub process: Process,
}

impl<'a> Watch<'a> {
    pub fn start(scene: &'a Scene, command: &mut Command) -> Self {
        Self {
            scene,
            process: Process::spawn(
                command.stdout(scene.create("watch.out")).stderr(scene.create("watch.err")),
            ),
        }
    }

    /// Waits until `status` gives these root causes and no others; with none, until it says "ready".
    #[track_caller]
    pub fn expect(&self, causes: &[&str]) -> Verdict {
        eventually(|| {
            assert!(!has_exited(self.process.0.id()), "{}", self.scene.read("watch.err"));
            let output =
                self.scene.command(SCRUTINEER).args(["status", "--format", "json"]).output().unwrap();
            Verdict::read(&String::from_utf8_lossy(&output.stdout), output.status.code())
                .and_then(|verdict| verdict.with_causes(causes))
                .map_err(|state| format!("{state}\n{}", self.scene.read("watch.err")))
        })
    }
}

impl Verdict {
    pub fn with_causes(self, causes: &[&str]) -> Result<Self, String> {
        match self.causes() == causes && self.0["ready"] == causes.is_empty() {
            true => Ok(self),
            false => Err(format!("expected {causes:?}, but the state is {self}")),
        }
    }
}
