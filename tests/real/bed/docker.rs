//! Real containers, made without a registry: an empty image that borrows the host's programs.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::{CHECKOUT, Process, Scene, succeed, wait_until};

#[track_caller]
pub fn docker(arguments: &[&str]) -> String {
    succeed(Command::new("docker").args(arguments))
}

/// The container and the images that bear the scene's name. They are removed with this.
pub struct Container<'a> {
    scene: &'a Scene,
    pub name: String,
}

impl<'a> Container<'a> {
    /// Makes only the image, `NAME:base`.
    pub fn new(scene: &'a Scene) -> Self {
        let name = scene.name();
        scene.shell(&format!(
            "mkdir image; cd image; mkdir -m 1777 tmp; ln -s usr/bin usr/lib usr/lib64 usr/sbin .
             tar -c . | docker import - {name}:base"
        ));
        Self { scene, name }
    }

    /// Runs a bash script in a new container, in the scene's folder, where `setup.bash` gives the ROS environment.
    pub fn run(&self, options: &str, script: &str) {
        let ros = ["AMENT_", "FASTRTPS_", "LD_LIBRARY_PATH", "PATH", "ROS_DISTRO", "ROS_AUTOMATIC", "_ROS_"];
        let variables = env::vars().filter(|(name, _)| ros.iter().any(|start| name.starts_with(start)));
        let exports: String = variables
            .map(|(name, value)| format!("export {name}={}\n", shlex::try_quote(&value).unwrap()))
            .collect();
        self.scene.write(
            "setup.bash",
            &format!("echo a setup script may print\nexport ROS_DOMAIN_ID=1\n{exports}"),
        );

        let python = self.scene.shell("python -c 'import sys; print(sys.base_prefix)'");
        let mut borrowed =
            vec!["/usr".to_owned(), python, env::var("AMENT_PREFIX_PATH").unwrap(), CHECKOUT.into()];
        borrowed.dedup();
        let folder = self.scene.path("").display().to_string();
        self.remove();
        let mut run = Command::new("docker");
        run.args(["run", "--detach", "--network=none", "--stop-signal=KILL", "--name", &self.name]);
        run.args(borrowed.iter().map(|path| format!("--volume={path}:{path}:ro")));
        run.args([format!("--volume={folder}:{folder}"), format!("--workdir={folder}")]);
        succeed(run.args(shlex::split(options).unwrap()).args([
            &format!("{}:base", self.name),
            "bash",
            "-c",
            script,
        ]));
    }

    /// Runs the stand-in kart after `prelude`. Does not wait for it.
    pub fn run_kart(&self, prelude: &str) {
        self.run("", &format!("{prelude}\nsource setup.bash; exec python {CHECKOUT}/tests/bed/kart.py ."));
    }

    pub fn wait_for_kart(&self) {
        wait_until("the kart is up in its container", || {
            std::fs::remove_file(self.scene.path("ready-1")).is_ok()
        });
    }

    pub fn inspect(&self, field: &str) -> String {
        docker(&["container", "inspect", "--format", &format!("{{{{.{field}}}}}"), &self.name])
    }

    pub fn pid(&self) -> u32 {
        self.inspect("State.Pid").parse().unwrap()
    }

    fn remove(&self) {
        let _ = Command::new("docker").args(["rm", "--force", &self.name]).output();
    }
}

impl Drop for Container<'_> {
    fn drop(&mut self) {
        self.remove();
        // Images that a rebuild has untagged are found by their label.
        let script = "docker rmi $(docker images -q --filter label=$0) $0:base";
        let _ = Command::new("sh").args(["-c", script, &self.name]).output();
    }
}

/// A way to the Docker daemon that a test may break, since the daemon itself is shared.
pub struct DaemonProxy(Process);

impl DaemonProxy {
    /// Listens on `docker.sock` in the scene.
    pub fn start(scene: &Scene) -> Self {
        let _ = std::fs::remove_file(scene.path("docker.sock"));
        let mut socat = scene.command("socat");
        socat
            .args(["-t5", "UNIX-LISTEN:docker.sock,fork", &Self::target()])
            .process_group(0)
            .stderr(Stdio::null());
        let proxy = Self(Process::spawn(&mut socat));
        wait_until("the proxy listens", || scene.path("docker.sock").exists());
        proxy
    }

    /// The real daemon, in socat's words.
    pub fn target() -> String {
        let host = env::var("DOCKER_HOST").unwrap_or("unix:///var/run/docker.sock".into());
        host.replace("unix://", "UNIX-CONNECT:")
    }

    pub fn address(scene: &Scene) -> String {
        format!("unix://{}", scene.path("docker.sock").display())
    }

    pub fn signal(&self, signal: Signal) {
        killpg(Pid::from_raw(self.0.0.id() as i32), signal).unwrap();
    }
}

impl Drop for DaemonProxy {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
    }
}
