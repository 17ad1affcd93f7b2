//! `scrutineer watch`: keeps watch until it is stopped.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::TextOrJson;
use super::vehicle::{SimUse, VehicleArgs};
use crate::engine::Mode;
use crate::report::style::Style;
use crate::watch::notify::Notifier;
use crate::watch::socket::{self, Server};
use crate::watch::worker::Worker;
use crate::watch::{Entry, LogEvent, Options, Watchdog};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    vehicle: VehicleArgs,
    /// Begin with the whole startup check, the sweep included, and save its report
    #[arg(long)]
    check: bool,
    /// Carry on from earlier runs: require a sweep of this boot, and keep stops and failures that still stand
    #[arg(long)]
    resume: bool,
    /// Let the profile's fallbacks act. Without this, they only say what they would have done
    #[arg(long)]
    arm: bool,
    /// Stop after this long, with the exit code of that moment
    #[arg(long, value_parser = super::seconds)]
    seconds: Option<f64>,
    /// Where `status` and `dash` find it [default: /run/scrutineer/watch.sock, or this user's own]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// How to print events; JSON gives one object on each line
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

/// systemd's WatchdogSec is at least a second.
const NOTIFY_PERIOD_S: f64 = 0.25;

pub fn run(args: Args) -> Result<u8> {
    let engine = args.vehicle.engine(Mode::Watch)?;
    let profile = engine.profile();
    let armed = args.arm || profile.watch.armed;
    let sends_frames = profile.fallbacks.iter().any(|fallback| fallback.send.is_some());
    ensure!(
        !armed || !profile.fallbacks.is_empty(),
        "there is nothing to arm: the profile has no [[fallback]]"
    );
    if armed && sends_frames && args.vehicle.can_command.is_some() {
        tracing::warn!("--can-command only listens, so the fallbacks that send a frame cannot act");
    }
    let socket_path = args.socket.clone().unwrap_or_else(socket::default_path);
    let server = Server::bind(&socket_path)?;
    let prometheus_file =
        profile.watch.prometheus_file.clone().unwrap_or(socket_path.with_file_name("scrutineer.prom"));
    let is_interrupted = super::interruption()?;
    let vehicle = args
        .vehicle
        .vehicle(&engine, SimUse { drive_from_s: if args.check { 10.0 } else { 2.0 }, in_real_time: true })?;
    let options = Options {
        armed,
        check: args.check,
        folder: Some(args.vehicle.state_dir()),
        resume: args.resume.then(|| socket_path.with_added_extension("stop")),
        prometheus_file: Some(prometheus_file.clone()),
    };
    let mut watchdog = Watchdog::new(engine, vehicle, options)?;
    let printer = printer(args.format);

    let systemd = Notifier::start();
    let mut notified_s = f64::NEG_INFINITY;
    while !is_interrupted() && args.seconds.is_none_or(|seconds| watchdog.engine().now_s() < seconds) {
        for entry in watchdog.step() {
            if let LogEvent::State { state, .. } = entry.event {
                systemd.send(&format!("STATUS={}\n", state.words()));
            }
            printer.send(entry);
        }
        server.answer(|command| watchdog.obey(command));
        // From this very loop, so that systemd restarts a watchdog that has stopped judging.
        if watchdog.engine().now_s() - notified_s >= NOTIFY_PERIOD_S {
            notified_s = watchdog.engine().now_s();
            systemd.send("WATCHDOG=1\n");
        }
    }
    systemd.send("STOPPING=1\n");
    watchdog.wind_down().into_iter().for_each(|entry| printer.send(entry));
    let exit_code = if args.seconds.is_some() { watchdog.snapshot().report.exit_code } else { 0 };
    drop(watchdog);
    // A file that says "ready" must not outlive the watchdog.
    let _ = std::fs::remove_file(prometheus_file);
    Ok(exit_code)
}

fn printer(format: TextOrJson) -> Worker<Entry> {
    let style = Style::for_stream(&std::io::stdout());
    Worker::start("an event", move |entry: Entry| {
        super::print(&match format {
            TextOrJson::Text => entry.render(style),
            TextOrJson::Json => serde_json::to_string(&entry)? + "\n",
        });
        Ok(())
    })
}
