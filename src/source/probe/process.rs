//! Runs other programs with a deadline, bounded output, and nothing left behind.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::{Child, Command};
use tokio::time::timeout;

/// Holds any compose configuration.
const MAX_STDOUT_BYTES: usize = 1 << 20;
const TAIL_BYTES: usize = 2048;
const MAX_LINE_CHARS: usize = 300;
/// After a program's exit, a daemon that it left behind may hold its pipes for ever.
pub const DRAIN_TIME: Duration = Duration::from_millis(100);

/// The end of a program's output.
#[derive(Default)]
pub struct Tail(Vec<u8>);

impl Tail {
    pub fn push(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
        self.0.drain(..self.0.len().saturating_sub(TAIL_BYTES));
    }

    /// Oldest first, without the blank ones.
    pub fn last_lines(&self, count: usize) -> Vec<String> {
        let text = String::from_utf8_lossy(&self.0);
        let lines: Vec<_> = text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).collect();
        let last = &lines[lines.len().saturating_sub(count)..];
        last.iter().map(|line| line.chars().take(MAX_LINE_CHARS).collect()).collect()
    }

    pub fn last_line(&self) -> Option<String> {
        self.last_lines(1).pop()
    }
}

/// A child in a process group of its own. Dropping it kills the group, unless the child has been waited for.
pub struct Group(pub Child);

impl Group {
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let program = command.as_std().get_program().to_string_lossy().into_owned();
        // systemd logs a complaint about each message that does not come from the service's own process.
        command.env_remove("NOTIFY_SOCKET");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
        Ok(Self(command.spawn().with_context(|| format!("cannot run {program}"))?))
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(pid) = self.0.id() {
            let _ = killpg(Pid::from_raw(pid as i32), Signal::SIGKILL);
        }
    }
}

/// A program and its arguments, for no shell to read.
pub fn command(argv: &[String]) -> Result<Command> {
    let (program, arguments) = argv.split_first().context("the command is empty")?;
    let mut command = Command::new(program);
    command.args(arguments);
    Ok(command)
}

/// Returns the program's stdout. If it fails, the error is its last line of output.
pub async fn run(command: &mut Command, limit: Duration) -> Result<String> {
    run_quoting(command, limit, 1).await
}

/// The same, for a program that needs several lines to say what went wrong.
pub async fn run_quoting(command: &mut Command, limit: Duration, lines: usize) -> Result<String> {
    let mut group = Group::spawn(command)?;
    let (mut stdout, mut stderr) = (group.0.stdout.take(), group.0.stderr.take());
    let (mut text, mut tail) = (Vec::new(), Tail::default());
    let status = {
        let mut reading = std::pin::pin!(async {
            while stdout.is_some() || stderr.is_some() {
                tokio::select! {
                    bytes = read_some(&mut stdout) => {
                        tail.push(&bytes);
                        text.extend(bytes.iter().take(MAX_STDOUT_BYTES - text.len()));
                    }
                    bytes = read_some(&mut stderr) => tail.push(&bytes),
                }
            }
        });
        let finishing = async {
            tokio::select! {
                () = &mut reading => group.0.wait().await,
                status = group.0.wait() => {
                    let _ = timeout(DRAIN_TIME, reading).await;
                    status
                }
            }
        };
        timeout(limit, finishing).await
    };
    match status {
        Err(_) => bail!("it did not finish within {} s", limit.as_secs_f64()),
        Ok(status) => match status? {
            status if status.success() => Ok(String::from_utf8_lossy(&text).into_owned()),
            status if tail.last_line().is_none() => bail!("it ended with {status}"),
            _ => bail!(tail.last_lines(lines).join("; ")),
        },
    }
}

/// The next bytes from a pipe. At its end, the pipe is closed and the result is empty; after that, it waits for ever.
pub async fn read_some(pipe: &mut Option<impl AsyncRead + Unpin>) -> Vec<u8> {
    let Some(reader) = pipe else { return std::future::pending().await };
    let mut bytes = Vec::with_capacity(16 << 10);
    if !matches!(reader.read_buf(&mut bytes).await, Ok(1..)) {
        *pipe = None;
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn shell(script: &str, limit_s: f64) -> Result<String, String> {
        let mut command = Command::new("sh");
        run(command.args(["-c", script]), Duration::from_secs_f64(limit_s))
            .await
            .map_err(|error| error.to_string())
    }

    #[tokio::test]
    async fn a_failure_is_the_last_line_or_else_the_status() {
        assert_eq!(shell("echo fine; echo noise >&2", 30.0).await, Ok("fine\n".into()));
        assert_eq!(shell("seq 99999; echo battery low; echo; exit 1", 30.0).await, Err("battery low".into()));
        assert_eq!(shell("exit 3", 30.0).await, Err("it ended with exit status: 3".into()));
    }

    #[tokio::test]
    async fn a_program_that_never_stops_printing_meets_its_deadline() {
        assert_eq!(shell("yes", 0.2).await, Err("it did not finish within 0.2 s".into()));
    }

    #[tokio::test]
    async fn a_background_child_that_holds_the_pipe_is_not_waited_for() {
        let pid = shell("sleep 60 & echo $!", 30.0).await.unwrap();
        nix::sys::signal::kill(Pid::from_raw(pid.trim().parse().unwrap()), Signal::SIGKILL).unwrap();
    }
}
