//! A folder and a network namespace for one test, so that no packet leaves it and no test hears another.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{CHECKOUT, Process, succeed, wait_until};

pub struct Scene {
    folder: TempDir,
    /// Holds the namespace until its stdin closes.
    holder: Process,
}

impl Scene {
    pub fn new() -> Self {
        assert!(std::env::var_os("AMENT_PREFIX_PATH").is_some(), "run these tests through tests/with-ros");
        let mut unshare = Command::new("unshare");
        unshare.args(["--net", "sh", "-c", "ip link set lo up && echo up && exec cat"]);
        let mut holder = Process::spawn(unshare.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let greeting = BufReader::new(holder.0.stdout.take().unwrap()).lines().next();
        assert!(greeting.is_some(), "these tests need root, to make network namespaces");
        Self { folder: tempfile::Builder::new().prefix("scrutineer-").tempdir().unwrap(), holder }
    }

    /// A process in the scene's namespace.
    pub fn pid(&self) -> u32 {
        self.holder.0.id()
    }

    /// Unique on this machine, and fit for a container.
    pub fn name(&self) -> String {
        format!("scrutineer-test-{}", self.pid())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path("draft"), text).unwrap();
        fs::rename(self.path("draft"), self.path(name)).unwrap();
    }

    pub fn write_script(&self, name: &str, body: &str) {
        self.write(name, &format!("#!/bin/sh\n{body}\n"));
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    /// Empty if the file is missing.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn create(&self, name: &str) -> File {
        File::create(self.path(name)).unwrap()
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net=/proc/{}/ns/net", self.pid())).arg(program);
        command.current_dir(self.folder.path()).stdin(Stdio::null()).env("ROS_DOMAIN_ID", "1");
        command
            .env("DOCKER_CONFIG", self.path("docker-config"))
            .env("SCRUTINEER_STATE_DIR", self.path("state"))
            .env("SCRUTINEER_SOCKET", self.path("watch.sock"));
        command
    }

    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        succeed(self.command("sh").args(["-ec", script]))
    }

    /// Starts the stand-in kart, and waits for its nodes.
    pub fn kart(&self, arguments: &[&str]) -> Process {
        self.stand_in(self.command("python"), "kart.py", arguments)
    }

    /// The same for the rover.
    pub fn rover(&self, arguments: &[&str]) -> Process {
        self.stand_in(self.command("python"), "rover.py", arguments)
    }

    /// The same for any script of the bed, under a command that ends in `python`.
    pub fn stand_in(&self, mut python: Command, script: &str, arguments: &[&str]) -> Process {
        let nodes =
            Process::spawn(python.args([&format!("{CHECKOUT}/tests/bed/{script}"), "."]).args(arguments));
        wait_until("the nodes are up", || self.path(&format!("ready-{}", nodes.0.id())).exists());
        nodes
    }

    /// Switches the stand-in's faults, and gives it time to notice.
    pub fn set_faults(&self, faults: &str) {
        self.write("faults", faults);
        std::thread::sleep(std::time::Duration::from_millis(200));
    }

    /// The `linear.x` and `angular.z` of each command that the kart has heard on a topic.
    pub fn commands(&self, topic: &str) -> Vec<(f64, f64)> {
        let command = |line: &str| {
            let (linear, angular) = line.strip_prefix(topic)?.trim().split_once(' ')?;
            Some((linear.parse().ok()?, angular.parse().ok()?))
        };
        self.read("commands.log").lines().filter_map(command).collect()
    }
}
