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
const LONGEST_S: f64 = 15.0;
/// Under a heavier load than this allows, the memory holds less than 20 s.
const MOST_BYTES: usize = 64 << 20;
const MOST_STANDING: usize = 256;

/// The whole of a recording so far. Each one replaces the last, so that the file on disk is always complete.
#[derive(Clone)]
struct Job {
    label: String,
    start_wall_s: f64,
    events: Vec<Arc<Event>>,
    is_first: bool,
    is_last: bool,
}

/// A recording under way.
struct Take {
    job: Job,
    began_s: f64,
    until_s: f64,
    /// It is saved at once, and then at growing intervals, in case the power fails.
    next_save_s: f64,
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
        let mut notes = vec![
            ("profile".to_owned(), toml::to_string(profile)?),
            ("stages".into(), serde_json::to_string(&engine.stages())?),
        ];
        notes.extend(
            profile
                .buses
                .iter()
                .enumerate()
                .map(|(index, bus)| (format!("dbc.{index}"), bus.dbc_text.to_string())),
        );
        let (tell, news) = mpsc::channel();
        let mut files = Files {
            folder: folder.to_owned(),
            most_bytes: (profile.watch.black_box_mb * 1e6) as u64,
            notes,
            path: PathBuf::new(),
            tell,
        };
        Ok(Self {
            ring: VecDeque::new(),
            bytes: 0,
            standing: BTreeMap::new(),
            faults_topic: Arc::new(Topic {
                name: FAULTS_TOPIC.into(),
                type_name: "std_msgs/msg/String".into(),
                ..Topic::default()
            }),
            take: None,
            writer: Worker::start("the black box", move |job| files.work(&job)),
            news,
        })
    }

    pub fn push(&mut self, event: &Event) {
        let event = Arc::new(event.clone());
        self.take.iter_mut().for_each(|take| take.job.events.push(event.clone()));
        self.bytes += size(&event);
        while let Some(oldest) = self
            .ring
            .pop_front_if(|oldest| event.at_s - oldest.at_s > BEFORE_S + 0.1 || self.bytes > MOST_BYTES)
        {
            self.bytes -= size(&oldest);
            if let Some(key) = standing_key(&oldest)
                .filter(|key| self.standing.len() < MOST_STANDING || self.standing.contains_key(key))
            {
                self.standing.insert(key, oldest);
            }
        }
        self.ring.push_back(event);
    }

    pub fn push_happening(&mut self, at_s: f64, wall_s: f64, happening: &Happening) {
        let cdr = message::encode(&serde_json::to_string(happening).unwrap_or_default());
        self.push(&Event {
            at_s,
            body: Body::Message(RawMessage::whole(self.faults_topic.clone(), wall_s, cdr)),
        });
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
        let standing =
            standing.into_iter().map(|event| Arc::new(Event { at_s: first_s, body: event.body.clone() }));
        let events = standing.chain(self.ring.iter().cloned()).collect();
        let job =
            Job { label: label.into(), start_wall_s: wall_s - now_s, events, is_first: true, is_last: false };
        self.take = Some(Take { job, began_s: now_s, until_s: now_s + AFTER_S, next_save_s: now_s });
    }

    /// Gives news of recordings that were saved, or could not be.
    pub fn tick(&mut self, now_s: f64) -> Vec<String> {
        match &mut self.take {
            Some(take) if now_s >= take.until_s => self.end(),
            Some(take) if now_s >= take.next_save_s => {
                take.next_save_s = now_s + 2.0 * (now_s - take.began_s) + 1.5;
                self.writer.send(take.job.clone());
                take.job.is_first = false;
            }
            _ => {}
        }
        self.news.try_iter().collect()
    }

    fn end(&mut self) {
        if let Some(take) = self.take.take() {
            self.writer.send(Job { is_last: true, ..take.job });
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
    /// Of the recording under way.
    path: PathBuf,
    tell: mpsc::Sender<String>,
}

impl Files {
    /// The outcome goes to the event log.
    fn work(&mut self, job: &Job) -> Result<()> {
        if job.is_first {
            let number = numbered_files(&self.folder, ".mcap")
                .last()
                .map_or(1, |(number, _)| number.saturating_add(1));
            self.path = self.folder.join(format!("{number:06}-{}.mcap", job.label));
        }
        let unfinished = self.folder.join("unfinished");
        let saved = self.save(job, &unfinished);
        let _ = fs::remove_file(unfinished);
        if job.is_last {
            let _ = self.tell.send(match saved {
                Ok(()) => format!("the black box is saved as {}", self.path.display()),
                Err(error) => format!("the black box could not be saved in full: {error:#}"),
            });
        }
        Ok(())
    }

    fn save(&self, job: &Job, unfinished: &Path) -> Result<()> {
        fs::create_dir_all(&self.folder)
            .with_context(|| format!("cannot create {}", self.folder.display()))?;
        let _ = fs::remove_file(unfinished);
        let mut writer = BagWriter::create(unfinished, job.start_wall_s)?;
        self.notes.iter().try_for_each(|(key, text)| writer.note(key, text))?;
        job.events.iter().try_for_each(|event| writer.write(event))?;
        writer.finish()?;
        let mut total = fs::metadata(unfinished)?.len();
        if total > self.most_bytes {
            bail!("it alone exceeds the {} MB that the profile allows", self.most_bytes as f64 / 1e6);
        }
        for (_, older) in
            numbered_files(&self.folder, ".mcap").iter().rev().filter(|(_, path)| *path != self.path)
        {
            total += fs::metadata(older).map_or(0, |file| file.len());
            if total > self.most_bytes {
                fs::remove_file(older)?;
            }
        }
        fs::rename(unfinished, &self.path)?;
        Ok(fs::File::open(&self.folder)?.sync_all()?)
    }
}

/// The profile and the stages that a black-box recording was made with; `None` for any other recording.
pub fn carried_setup(recording: &Recording) -> Result<Option<(Profile, BTreeSet<Stage>)>> {
    let Some((source, stages)) = recording.note("profile").zip(recording.note("stages")) else {
        return Ok(None);
    };
    let read_dbc = |index, _: &Path| {
        Ok(recording.note(&format!("dbc.{index}")).context("its DBC is missing")?.to_owned())
    };
    let mut profile = profile::parse(source, "its profile", read_dbc)?;
    // That file is on the vehicle, and a recording does not get to choose what is read here.
    profile.localization.calibration = None;
    Ok(Some((profile, serde_json::from_str(stages)?)))
}
