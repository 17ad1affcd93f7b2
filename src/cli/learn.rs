//! `scrutineer learn`: a profile from a healthy vehicle, running or recorded.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use crate::engine::{Engine, Mode, Settings};
use crate::formats::store;
use crate::formats::text::{self, printable};
use crate::learn::{self, Purpose, Survey};
use crate::model::observation::Agent;
use crate::model::report::Report;
use crate::model::{Body, Event, Observation, Stage, Vehicle};
use crate::profile::{self, Bus, Container, Profile, Ros};
use crate::replay::Request;
use crate::source::live::{self, Live};
use crate::source::recording::Recording;

#[derive(clap::Args, Default)]
pub struct Args {
    /// A bag, a CAN log or a table. Without it, this computer's CAN links, containers and ROS system are listened to
    recording: Option<PathBuf>,
    /// A CAN log to merge with the bag
    #[arg(long, value_name = "LOG", requires = "recording")]
    can: Option<PathBuf>,
    /// A DBC, which names each frame's sender and gives ranges
    #[arg(long, value_name = "FILE")]
    dbc: Option<PathBuf>,
    #[arg(long = "column", value_name = "NAME=HEADER", help = crate::cli::COLUMN_HELP, requires = "recording")]
    columns: Vec<text::Alias>,
    /// The container in which ROS runs [default: none if scrutineer-ros is on PATH, else the one with running nodes]
    #[arg(long, value_name = "NAME", conflicts_with_all = ["recording", "ros_local"])]
    container: Option<String>,
    /// A script for bash to source before it starts the agent [default: those of the running nodes]
    #[arg(long, value_name = "FILE", conflicts_with = "recording")]
    setup: Vec<String>,
    /// Start scrutineer-ros from PATH
    #[arg(long, conflicts_with = "recording")]
    ros_local: bool,
    /// Read candump lines from this command, in place of the CAN links
    #[arg(long, value_name = "CMD", conflicts_with = "recording")]
    can_command: Option<String>,
    /// How long to listen
    #[arg(long, default_value_t = USUAL_SURVEY_S, value_parser = super::seconds, conflicts_with = "recording")]
    seconds: f64,
    /// The profile to write
    #[arg(short, long, value_name = "PROFILE")]
    output: PathBuf,
    /// Replace that file even if it has been written by hand
    #[arg(long)]
    force: bool,
    /// How ROS runs, where that has been looked for already.
    #[arg(skip)]
    found: Option<Option<Ros>>,
}

const USUAL_SURVEY_S: f64 = 8.0;
const LONGEST_SURVEY_S: f64 = 120.0;
/// By then the agent has started, or has been given up.
const AGENT_START_S: f64 = 45.0;
const STEP_S: f64 = 0.05;

/// A profile and its text.
pub struct Learnt {
    pub profile: Profile,
    pub source: String,
}

/// From the running vehicle, whose ROS runs like this. `name` becomes the vehicle's.
pub fn learn_vehicle(name: &str, ros: Option<Ros>) -> Result<Learnt> {
    learn(&Args {
        seconds: USUAL_SURVEY_S,
        output: format!("{name}.toml").into(),
        found: Some(ros),
        ..Args::default()
    })
}

/// The container that is named, or else the first place in which ROS nodes run, or else the first that has a ROS.
pub fn find_ros(named: Option<&str>, running: &[String]) -> Result<Option<live::Installation>> {
    if let Some(name) = named {
        ensure!(
            running.iter().any(|other| other == name),
            "{name} is not running; these are: {}",
            running.join(", ")
        );
        return Ok(live::find_ros(named));
    }
    let places = running.iter().map(|name| Some(&**name)).chain([None]);
    Ok(places.filter_map(live::find_ros).min_by_key(|found| !found.is_running))
}

pub fn run(args: Args) -> Result<u8> {
    let is_free = std::fs::metadata(&args.output).map_or(true, |file| file.len() == 0);
    ensure!(is_free || args.force, "{} exists; give --force to replace it", args.output.display());
    let Learnt { profile, source } = learn(&args)?;
    store::write_atomically(&args.output, source.as_bytes(), true)?;
    let frames: usize = profile.buses.iter().map(|bus| bus.frames.len()).sum();
    let nodes = profile.ros.as_ref().map_or(0, |ros| ros.nodes.len());
    let (shown, containers, topics) =
        (args.output.display(), profile.containers.len(), profile.topics().len());
    super::print(&format!(
        "Wrote {shown}: {frames} frames, {containers} containers, {nodes} nodes, {topics} topics.\n\
         Read it, then run `scrutineer check --profile {shown}`.\n"
    ));
    Ok(0)
}

fn learn(args: &Args) -> Result<Learnt> {
    let (profile, mut warnings, verdict) = match &args.recording {
        Some(recording) => from_recording(args, recording)?,
        None => from_vehicle(args)?,
    };
    // The profile holds no allowance for what was unhealthy, so judging its own source finds just that.
    let mut named = BTreeSet::new();
    for (root, _) in
        verdict.causes().into_iter().filter(|(root, _)| named.insert((root.subject.clone(), root.kind)))
    {
        let verdict = if root.is_error() { "is unhealthy, and will fail a check" } else { "looks odd" };
        warnings.push(format!("{} {verdict}: {} [{}]", root.subject, root.message, root.kind.id()));
    }
    let origin = args
        .recording
        .as_ref()
        .map_or("the running vehicle".into(), |path| path.file_name().unwrap_or_default().to_string_lossy());
    let source = learn::render(&profile, &origin, &warnings)?;
    profile::parse(&source, "the learnt profile", |_, dbc| text::read(dbc))?;
    warnings.iter().for_each(|warning| tracing::warn!("{}", printable(warning)));
    Ok(Learnt { profile, source })
}

fn draft(args: &Args, survey: &Survey) -> Result<(Profile, Vec<String>)> {
    let (mut profile, notes) = learn::draft(survey, Purpose::Keep);
    profile.name = args.output.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let Some(path) = &args.dbc else { return Ok((profile, notes)) };
    for bus in &mut profile.buses {
        bus.set_dbc(std::path::absolute(path)?, &text::read(path)?)?;
        bus.name_senders();
        bus.loose_ranges = true;
    }
    Ok((profile, notes))
}

fn from_recording(args: &Args, path: &Path) -> Result<(Profile, Vec<String>, Report)> {
    let recording = Recording::open_with(path, args.can.as_deref(), &args.columns)?;
    ensure!(
        recording.is_timed(),
        "{}: it has no times, so no period can be learnt; record with `candump -L`",
        path.display()
    );
    let (profile, notes) = draft(args, &Survey::of_recording(recording))?;
    let has_heartbeat = !profile.topics().is_empty() || profile.has_stage(Stage::Ecu);
    ensure!(has_heartbeat, "{}: nothing in it is periodic, so there is nothing to learn", path.display());
    let request = Request {
        recording: path.to_owned(),
        can_log: args.can.clone(),
        columns: args.columns.clone(),
        profile: Some(profile.clone()),
        ..Request::default()
    };
    Ok((profile, notes, super::replay::judge(&request)?))
}

fn from_vehicle(args: &Args) -> Result<(Profile, Vec<String>, Report)> {
    let (scaffold, mut warnings) = scaffold(args)?;
    let events = listen(args, &scaffold)?;
    let mut survey = Survey::default();
    events.iter().for_each(|event| survey.add(event));
    let (mut profile, notes) = draft(args, &survey)?;
    warnings.extend(notes);

    for link in scaffold.buses.iter().filter(|_| args.can_command.is_none()) {
        match profile.buses.iter_mut().find(|bus| bus.interface == link.interface) {
            Some(bus) => bus.bitrate = link.bitrate,
            None => warnings
                .push(format!("{} is up, but nothing was heard on it, so it is left out", link.interface)),
        }
    }
    profile.host = Some(profile::Host::default());
    profile.containers = scaffold.containers;
    match (&mut profile.ros, scaffold.ros, &survey.agent) {
        (Some(ros), Some(chosen), _) if !ros.nodes.is_empty() || !ros.topics.is_empty() => {
            (ros.container, ros.setup, ros.environment) = (chosen.container, chosen.setup, chosen.environment)
        }
        (_, None, _) => {}
        (ros, Some(_), agent) => {
            let reason = match agent {
                Some(Agent::Unusable { reason } | Agent::Lost { reason }) => reason.clone(),
                _ => "no node was seen; is ROS_DOMAIN_ID right?".into(),
            };
            let was_named = args.container.is_some() || args.ros_local || args.found.is_some();
            ensure!(!was_named, "nothing could be learnt of ROS: {reason}");
            warnings.push(format!("ROS is left out: {reason}"));
            *ros = None;
        }
    }
    if profile.buses.is_empty() && profile.containers.is_empty() && profile.ros.is_none() {
        bail!(
            "no CAN traffic, container or ROS node was found; start the vehicle, or give a recording\n{}",
            warnings.join("\n")
        );
    }

    let mut engine = Engine::new(&profile, Settings::usual(&profile, Mode::Replay));
    for event in &events {
        engine.catch_up(event.at_s, |_| {});
        engine.feed(event);
    }
    engine.end_recording();
    Ok((profile, warnings, engine.report(0.0)))
}

/// A profile that names only where to listen.
fn scaffold(args: &Args) -> Result<(Profile, Vec<String>)> {
    let found = live::discover();
    let mut warnings = Vec::new();
    let mut profile = Profile::default();
    for (interface, link) in found.can_interfaces.into_iter().filter(|_| args.can_command.is_none()) {
        if link.up {
            profile.buses.push(Bus { interface, bitrate: link.bitrate, ..Bus::default() });
        } else {
            warnings.push(format!("{interface} is down, so it is left out"));
        }
    }
    let running = &found.running_containers;
    let only = || running.first().filter(|_| running.len() == 1).cloned();
    profile.ros = match &args.found {
        Some(found) => found.clone(),
        None if args.container.is_none() && (args.ros_local || live::agent_is_on_path()) => {
            Some(Ros::default())
        }
        None => {
            let found = find_ros(args.container.as_deref(), running)?.map(|found| found.settings);
            let container =
                found.as_ref().map_or(args.container.clone().or_else(only), |ros| ros.container.clone());
            let has_ros = found.is_some() || container.is_some();
            found.filter(|_| args.setup.is_empty()).or(has_ros.then(|| Ros { container, ..Ros::default() }))
        }
    };
    match &mut profile.ros {
        Some(ros) if !args.setup.is_empty() => ros.setup.clone_from(&args.setup),
        Some(_) => {}
        None => warnings.push(
            "ROS is left out: none was found; source it, or name its container with --container".into(),
        ),
    }
    profile.containers =
        running.iter().map(|name| Container { name: name.clone(), ..Container::default() }).collect();
    Ok((profile, warnings))
}

fn listen(args: &Args, scaffold: &Profile) -> Result<Vec<Event>> {
    ensure!(
        args.seconds <= LONGEST_SURVEY_S,
        "--seconds is at most {LONGEST_SURVEY_S}; for a longer survey, record a bag"
    );
    let stages =
        [Stage::Can, Stage::Ecu].into_iter().chain(scaffold.ros.as_ref().map(|_| Stage::Ros)).collect();
    let options = live::Options {
        stages,
        ros_local: args.ros_local,
        can_command: args.can_command.clone(),
        subscribe_all: true,
        ..Default::default()
    };
    let (mut vehicle, mut events) = (Live::start(scaffold, options)?, Vec::new());
    let began_s = if scaffold.ros.is_some() { wait_for_agent(&mut vehicle, &mut events) } else { 0.0 };
    tracing::info!("listening for {} s", args.seconds);
    while vehicle.now_s() < began_s + args.seconds {
        vehicle.advance(vehicle.now_s() + STEP_S, &mut events);
    }
    events.retain(|event| event.at_s >= began_s || !matches!(event.body, Body::Frame(_)));
    events.iter_mut().for_each(|event| event.at_s = (event.at_s - began_s).max(0.0));
    Ok(events)
}

/// When it was first heard of. From a cold SD card, its start can take longer than the whole survey.
fn wait_for_agent(vehicle: &mut Live, events: &mut Vec<Event>) -> f64 {
    let is_of_agent = |event: &&Event| matches!(&event.body, Body::Observation(observation) if matches!(**observation, Observation::Agent(_)));
    while vehicle.now_s() < AGENT_START_S {
        let seen = events.len();
        vehicle.advance(vehicle.now_s() + STEP_S, events);
        if let Some(first) = events[seen..].iter().find(is_of_agent) {
            return first.at_s;
        }
    }
    AGENT_START_S
}
