//! A recording, judged by the same monitors as a live vehicle.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::engine::{Engine, Mode, Settings};
use crate::formats::text;
use crate::learn::{self, Purpose, Survey};
use crate::localize::Calibration;
use crate::localize::lidar::SavedMap;
use crate::model::report::Report;
use crate::model::{Body, Event, Stage};
use crate::monitor::{InLine, Matcher};
use crate::profile::{self, ExpectedFrame, Profile};
use crate::source::recording::Recording;
use crate::watch::black_box;

/// What to replay.
#[derive(Clone, Default)]
pub struct Request {
    pub recording: PathBuf,
    pub can_log: Option<PathBuf>,
    pub dbc: Option<PathBuf>,
    pub columns: Vec<text::Alias>,
    /// Without one, the profile that a black box carries, or else one inferred from the data.
    pub profile: Option<Profile>,
    pub calibration: Option<PathBuf>,
    pub scan_matching: bool,
    pub map: Option<PathBuf>,
    pub strict: bool,
}

pub struct Replay {
    pub engine: Engine,
    pub recording: Recording,
    notes: Vec<String>,
}

impl Replay {
    pub fn open(request: &Request) -> Result<Self> {
        let open = || Recording::open_with(&request.recording, request.can_log.as_deref(), &request.columns);
        let recording = open()?;
        let carried =
            black_box::carried_setup(&recording).with_context(|| request.recording.display().to_string())?;
        let (mut profile, mut notes) = match (&request.profile, &carried) {
            (Some(profile), _) | (None, Some((profile, _))) => (profile.clone(), Vec::new()),
            (None, None) => {
                let (profile, notes) = learn::draft(&Survey::of_recording(open()?), Purpose::Replay);
                (Profile { name: file_name(&request.recording), ..profile }, notes)
            }
        };
        if let Some(dbc) = &request.dbc {
            use_dbc(&mut profile, dbc, request.profile.is_none() && carried.is_none())?;
        }
        if request.scan_matching {
            profile.match_scans()?;
        }
        request.map.iter().try_for_each(|map| profile.use_map(map))?;
        let stages = carried.map_or_else(|| stages_held(&recording), |(_, stages)| stages);
        let has_frames = recording.has_can() && !profile.buses.is_empty();
        if request.profile.is_some() && !(has_frames || recording.has_topics() && profile.ros.is_some()) {
            bail!("{}: it holds nothing that the profile describes", request.recording.display());
        }
        if !recording.is_timed() {
            notes
                .push("the log has no times, so it shows which frames are there, but not their rates".into());
        } else if recording.has_topics() && profile.topics().iter().all(|topic| topic.rate_hz.is_none()) {
            notes.push("no topic is periodic, so none was watched for silence".into());
        }
        if request.profile.is_some() && !recording.has_topics() && !profile.topics().is_empty() {
            notes.push(
                "a CAN log holds no topics, so the profile's are missed; use `replay BAG --can LOG`".into(),
            );
        }
        let calibration = Calibration::chosen(request.calibration.as_deref(), &profile)?;
        let map = profile.localization.map.as_deref().map(SavedMap::load).transpose()?;
        let settings = Settings {
            scan_matching: Matcher::new(&profile, map).map(|matcher| Box::new(InLine::new(matcher)) as _),
            stages,
            strict: request.strict,
            calibration,
            ..Settings::usual(&profile, Mode::Replay)
        };
        Ok(Self { engine: Engine::new(&profile, settings), recording, notes })
    }

    /// The next event, with the engine ticked up to its time. The caller feeds it.
    pub fn next_event(&mut self, on_tick: impl FnMut(&Engine)) -> Option<Event> {
        // What a black box says of its own faults is not evidence.
        let event = self.recording.find(
            |event| !matches!(&event.body, Body::Message(raw) if raw.topic.name == black_box::FAULTS_TOPIC),
        )?;
        self.engine.catch_up(event.at_s, on_tick);
        self.engine.note_ends(self.recording.bag_has_ended(), self.recording.can_has_ended());
        Some(event)
    }

    pub fn finish(&mut self) -> Report {
        self.engine.end_recording();
        let mut report = self.engine.report(self.recording.start_wall_s());
        report.notes = self.recording.warnings().into_iter().chain(self.notes.clone()).collect();
        if report.ready && report.has_judged_no_signal() {
            let stage = if self.recording.has_topics() { Stage::Sensors } else { Stage::Ecu };
            (report.ready, report.exit_code) = (false, stage.exit_bit());
            report
                .notes
                .push("nothing in it could be judged, so it shows nothing of the vehicle's health".into());
        }
        if !self.recording.is_timed() {
            for watched in report
                .signals
                .iter_mut()
                .filter_map(|signal| signal.watched.as_mut())
                .filter(|watched| watched.timing)
            {
                (watched.timing, watched.why) =
                    (false, "the log has no times, so it is only known to be there".into());
            }
        }
        report
    }
}

fn file_name(path: &Path) -> String {
    let path = path.canonicalize().unwrap_or(path.to_owned());
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

fn stages_held(recording: &Recording) -> BTreeSet<Stage> {
    let of_can = [Stage::Can].into_iter().filter(|_| recording.has_can());
    let of_bag = [Stage::Ros].into_iter().filter(|_| recording.has_topics());
    of_can.chain(of_bag).chain([Stage::Ecu, Stage::Sensors, Stage::Localization, Stage::Steering]).collect()
}

/// Gives the first bus another DBC or, in an inferred profile, every bus.
fn use_dbc(profile: &mut Profile, path: &Path, is_inferred: bool) -> Result<()> {
    let dbc_text = text::read(path)?;
    if profile.buses.is_empty() {
        bail!("{}: there are no CAN frames to decode with it; give the log with --can", path.display());
    }
    for bus in profile.buses.iter_mut().take(if is_inferred { usize::MAX } else { 1 }) {
        bus.set_dbc(path.to_owned(), &dbc_text)?;
        if is_inferred {
            let unlisted = bus
                .database
                .messages()
                .iter()
                .filter(|message| bus.frames.iter().all(|frame| frame.id != message.id));
            let unlisted: Vec<_> = unlisted
                .map(|message| ExpectedFrame { id: message.id, ..ExpectedFrame::default() })
                .collect();
            bus.frames.extend(unlisted);
            bus.name_senders();
            bus.loose_ranges = true;
        }
    }
    if is_inferred {
        Ok(())
    } else {
        profile::revalidate(profile).with_context(|| path.display().to_string())
    }
}
