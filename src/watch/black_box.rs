//! The black box: the last seconds in memory, written to an MCAP file when something goes wrong.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use anyhow::{Context, Result, bail};

use super::Happening;
use super::worker::Worker;
use crate::engine::Engine;
use crate::profile::{self, Profile, Stage};
use crate::report::store::numbered_files;
use crate::signal::message;
use crate::source::observation::Agent;
use crate::source::recording::Recording;
use crate::source::recording::write::BagWriter;
use crate::source::{Body, Event, Observation, RawMessage, Topic};

pub const FAULTS_TOPIC: &str = "/scrutineer/faults";
const BEFORE_S: f64 = 20.0;
const AFTER_S: f64 = 5.0;
/// Further errors prolong a recording, up to this.
const LONGEST_S: f64 = 60.0;
/// Under a heavier load than this allows, the memory holds less than 20 s.
const MOST_BYTES: usize = 64 << 20;
const MOST_STANDING: usize = 256;
/// What was written before the last flush survives kill -9 and a power cut.
const FLUSH_PERIOD_S: f64 = 1.0;

enum Job {
    Begin { label: String, start_wall_s: f64 },
    Write(Vec<Arc<Event>>),
    End,
}

/// A recording under way.
struct Take {
    began_s: f64,
    until_s: f64,
    flushed_s: f64,
    unwritten: Vec<Arc<Event>>,
}

pub struct BlackBox {
    ring: VecDeque<Arc<Event>>,
    bytes: usize,
    /// The last word, before the ring begins, of whatever is said only once or on a change.
    standing: BTreeMap<String, Arc<Event>>,
    faults_topic: Arc<Topic>,
    take: Option<Take>,
    writer: Worker<Job>,
    news: mpsc::Receiver<String>,
}

impl BlackBox {
    pub fn new(folder: &Path, engine: &Engine) -> Result<Self> {
        let profile = engine.profile();
        let mut notes = vec![("profile".to_owned(), toml::to_string(profile)?), ("stages".into(), serde_json::to_string(&engine.stages())?)];
        notes.extend(profile.buses.iter().enumerate().map(|(index, bus)| (format!("dbc.{index}"), bus.dbc_text.to_string())));
        let (tell, news) = mpsc::channel();
        let mut files = Files { folder: folder.to_owned(), most_bytes: (profile.watch.black_box_mb * 1e6) as u64, notes, open: None, tell };
        Ok(Self {
            ring: VecDeque::new(),
            bytes: 0,
            standing: BTreeMap::new(),
            faults_topic: Arc::new(Topic { name: FAULTS_TOPIC.into(), type_name: "std_msgs/msg/String".into(), ..Topic::default() }),
            take: None,
            writer: Worker::start("the black box", move |job| files.work(job)),
            news,
        })
    }

    pub fn push(&mut self, event: &Event) {
        let event = Arc::new(event.clone());
        self.take.iter_mut().for_each(|take| take.unwritten.push(event.clone()));
        self.bytes += size(&event);
        while let Some(oldest) = self.ring.pop_front_if(|oldest| event.at_s - oldest.at_s > BEFORE_S + 0.1 || self.bytes > MOST_BYTES) {
            self.bytes -= size(&oldest);
            if let Some(key) = standing_key(&oldest).filter(|key| self.standing.len() < MOST_STANDING || self.standing.contains_key(key)) {
                self.standing.insert(key, oldest);
            }
        }
        self.ring.push_back(event);
    }

    pub fn push_happening(&mut self, at_s: f64, wall_s: f64, happening: &Happening) {
        let cdr = message::encode(&serde_json::to_string(happening).unwrap_or_default());
        self.push(&Event { at_s, body: Body::Message(RawMessage::whole(self.faults_topic.clone(), wall_s, cdr)) });
    }

    /// Begins a recording, or prolongs the one under way. `label` goes into the file's name.
    pub fn trigger(&mut self, now_s: f64, wall_s: f64, label: &str) {
        if let Some(take) = self.take.as_mut().filter(|take| now_s - take.began_s < LONGEST_S) {
            return take.until_s = now_s + AFTER_S;
        }
        self.end();
        let first_s = self.ring.front().map_or(now_s, |event| event.at_s);
        let mut standing: Vec<_> = self.standing.values().collect();
        standing.sort_by(|a, b| a.at_s.total_cmp(&b.at_s));
        let standing = standing.into_iter().map(|event| Arc::new(Event { at_s: first_s, body: event.body.clone() }));
        self.writer.send(Job::Begin { label: label.into(), start_wall_s: wall_s - now_s });
        self.writer.send(Job::Write(standing.chain(self.ring.iter().cloned()).collect()));
        self.take = Some(Take { began_s: now_s, until_s: now_s + AFTER_S, flushed_s: now_s, unwritten: Vec::new() });
    }

    /// Gives news of recordings that were saved, or could not be.
    pub fn tick(&mut self, now_s: f64) -> Vec<String> {
        match &mut self.take {
            Some(take) if now_s >= take.until_s => self.end(),
            Some(take) if now_s - take.flushed_s >= FLUSH_PERIOD_S => {
                take.flushed_s = now_s;
                self.writer.send(Job::Write(std::mem::take(&mut take.unwritten)));
            }
            _ => {}
        }
        self.news.try_iter().collect()
    }

    fn end(&mut self) {
        if let Some(take) = self.take.take() {
            self.writer.send(Job::Write(take.unwritten));
            self.writer.send(Job::End);
        }
    }
}

impl Drop for BlackBox {
    fn drop(&mut self) {
        self.end();
    }
}

fn size(event: &Event) -> usize {
    const OVERHEAD: usize = 128;
    OVERHEAD + if let Body::Message(message) = &event.body { message.cdr.len() } else { 0 }
}

fn standing_key(event: &Event) -> Option<String> {
    match &event.body {
        // Each publisher of a latched topic has its own last message.
        Body::Message(message) if message.topic.latched => {
            let is_shared = message.topic.type_name == message::TF;
            Some(format!("{} {:?}", message.topic.name, is_shared.then(|| message.cdr.get(16..))))
        }
        Body::Observation(observation) => match &**observation {
            Observation::Agent(Agent::TopicFailed { .. }) => None,
            Observation::Agent(_) => Some("agent".into()),
            Observation::Graph(_) => Some("graph".into()),
            Observation::Link { bus, .. } => Some(format!("link {bus}")),
            Observation::Script { name, .. } => Some(format!("script {name}")),
            _ => None,
        },
        _ => None,
    }
}

/// The writer's side.
struct Files {
    folder: PathBuf,
    most_bytes: u64,
    notes: Vec<(String, String)>,
    open: Option<(PathBuf, BagWriter)>,
    tell: mpsc::Sender<String>,
}

impl Files {
    /// A failure ends the recording with what has been written so far, and goes to the event log.
    fn work(&mut self, job: Job) -> Result<()> {
        if let Err(error) = self.try_work(job) {
            self.open = None;
            let _ = self.tell.send(format!("the black box could not be saved in full: {error:#}"));
        }
        Ok(())
    }

    fn try_work(&mut self, job: Job) -> Result<()> {
        match job {
            Job::Begin { label, start_wall_s } => {
                fs::create_dir_all(&self.folder).with_context(|| format!("cannot create {}", self.folder.display()))?;
                let number = numbered_files(&self.folder, ".mcap").last().map_or(1, |(number, _)| number.saturating_add(1));
                let path = self.folder.join(format!("{number:06}-{label}.mcap"));
                let mut writer = BagWriter::create(&path, start_wall_s)?;
                self.notes.iter().try_for_each(|(key, text)| writer.note(key, text))?;
                self.open = Some((path, writer));
            }
            Job::Write(events) => {
                let Some((_, writer)) = &mut self.open else { return Ok(()) };
                events.iter().try_for_each(|event| writer.write(event))?;
                writer.flush()?;
                if !self.make_room() {
                    self.open.take().map_or(Ok(()), |(_, writer)| writer.finish())?;
                    bail!("it alone fills the {} MB that the profile allows", self.most_bytes as f64 / 1e6);
                }
            }
            Job::End => {
                let Some((path, writer)) = self.open.take() else { return Ok(()) };
                writer.finish()?;
                self.make_room();
                let _ = self.tell.send(format!("the black box is saved as {}", path.display()));
            }
        }
        Ok(())
    }

    /// Deletes the oldest recordings beyond the cap. False if the newest alone exceeds it.
    fn make_room(&self) -> bool {
        let mut total = 0;
        for (place, (_, path)) in numbered_files(&self.folder, ".mcap").iter().rev().enumerate() {
            total += fs::metadata(path).map_or(0, |file| file.len());
            if total > self.most_bytes && place > 0 {
                let _ = fs::remove_file(path);
            }
        }
        numbered_files(&self.folder, ".mcap").iter().filter_map(|(_, path)| fs::metadata(path).ok()).map(|file| file.len()).sum::<u64>() <= self.most_bytes
    }
}

/// The profile and the stages that a black-box recording was made with; `None` for any other recording.
pub fn carried_setup(recording: &Recording) -> Result<Option<(Profile, BTreeSet<Stage>)>> {
    let Some((source, stages)) = recording.note("profile").zip(recording.note("stages")) else { return Ok(None) };
    let read_dbc = |index, _: &Path| Ok(recording.note(&format!("dbc.{index}")).context("its DBC is missing")?.to_owned());
    let mut profile = profile::parse(source, "its profile", read_dbc)?;
    // That file is on the vehicle, and a recording does not get to choose what is read here.
    profile.localization.calibration = None;
    Ok(Some((profile, serde_json::from_str(stages)?)))
}
