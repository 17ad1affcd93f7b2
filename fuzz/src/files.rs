//! Files that people write, that other programs export, and that scrutineer stores.

use scrutineer::internals::engine::{Engine, Mode, Settings};
use scrutineer::internals::localize::lidar::SavedMap;
use scrutineer::internals::localize::recorded::Recorded;
use scrutineer::internals::localize::{Calibration, Trajectory, ekf};
use scrutineer::internals::probe::{compose, network, ros};
use scrutineer::internals::profile::{self, Container, Profile};
use scrutineer::internals::report::style::Style;
use scrutineer::internals::report::{self, Report};
use scrutineer::internals::signal::dbc::Dbc;
use scrutineer::internals::text::{self, Table};
use scrutineer::internals::watch::{Entry, Snapshot, socket};

use super::recordings::read_recording;
use super::support::{Folder, assert_safe_to_show, parts};

/// As a table, a path (MATLAB's files too), a sensor log and a recording.
pub fn table(input: &[u8]) {
    if let Ok(table) = text::decode(input).and_then(|text| Table::parse(&text)) {
        let width = table.rows[0].cells.len();
        assert!(table.names.len() <= width && table.rows.iter().all(|row| row.cells.len() == width));
    }
    let folder = Folder::new();
    let file = folder.file("input", input);
    for path in Trajectory::read(&file, Default::default(), &mut Vec::new()).unwrap_or_default() {
        assert!(path.poses().is_sorted_by(|earlier, later| earlier.0 < later.0));
    }
    let _ = Recorded::read(&file, None, &[], Profile::default(), |_| true);
    read_recording(&file, None);
}

pub fn dbc(input: &[u8]) {
    let Ok(dbc) = Dbc::parse(&String::from_utf8_lossy(input)) else { return };
    for message in dbc.messages() {
        for (index, signal) in message.signals.iter().enumerate() {
            let Some(value) = message.decode(index, input) else { continue };
            let encoded = message.encode([(signal.name.as_str(), value)]);
            assert!(encoded.is_err() || encoded.is_ok_and(|data| data.len() == message.length));
        }
    }
}

/// As a profile, a calibration and robot_localization's settings.
pub fn profile(input: &[u8]) {
    let Ok(source) = text::decode(input) else { return };
    let _ = ekf::Config::parse(&source);
    if let Ok(calibration) = Calibration::parse(&source) {
        Calibration::parse(&calibration.to_toml()).expect("a calibration can be read again");
    }
    let dbc = |_, _: &_| Ok(include_str!("../../checks/ap4.dbc").to_owned());
    let Ok(profile) = profile::parse(&source, "profile.toml", dbc) else { return };
    // What the validation lets through must be fit to run on.
    let mut engine = Engine::new(&profile, Settings::usual(&profile, Mode::Watch));
    engine.catch_up(0.2, |_| ());
    assert_safe_to_show(&report::text::render(&engine.report(0.0), Style::default()));
}

/// A map server's YAML file, and then its image.
pub fn map(input: &[u8]) {
    let ([yaml, image], folder) = (parts(input), Folder::new());
    folder.file("image", image);
    // The input may not choose which file is opened.
    let _ = SavedMap::load(&folder.file("map.yaml", &[b"image: image\n", yaml].concat()));
}

/// As a saved report, a line of the event log, and either side of the watchdog's socket.
pub fn report(input: &[u8]) {
    let style = Style::default();
    if let Ok(saved) = serde_json::from_slice::<Report>(input) {
        assert_safe_to_show(&report::text::render(&saved, style));
        assert_safe_to_show(&report::timeline::render(&saved, style));
        assert_safe_to_show(&report::history::summary(1, &saved, style));
        assert_safe_to_show(&report::legacy::render(&saved));
        assert_safe_to_show(&report::junit::render(&saved));
        assert_safe_to_show(&Snapshot::new(saved, true, None).render(style));
    }
    if let Ok(entry) = serde_json::from_slice::<Entry>(input) {
        assert_safe_to_show(&entry.render(style));
    }
    if let Ok(socket::Reply::Status(snapshot)) = serde_json::from_slice(input) {
        assert_safe_to_show(&snapshot.render(style));
    }
    let _ = serde_json::from_slice::<socket::Command>(input);
}

/// A Dockerfile, a `.dockerignore`, and then one text as `compose config`, the routing table, the settings of a ROS
/// and a bag's `metadata.yaml`.
pub fn host(input: &[u8]) {
    let ([dockerfile, ignored, rest], folder) = (parts(input), Folder::new());
    let (context, text) = (folder.path(), String::from_utf8_lossy(rest));
    folder.file(".dockerignore", ignored);
    folder.file("lap_0.mcap", include_bytes!("../seeds/mcap/unchunked.mcap"));
    let dockerfile = folder.file("Dockerfile", dockerfile);
    let build = compose::Build { context: context.clone(), dockerfile, ..Default::default() };
    assert_eq!(compose::Inputs::read(&build, &[], &context.join("state")).digest.len(), 64);
    let container = Container { service: Some("ros2".into()), ..Container::default() };
    let _ = compose::Service::find(&text, &container, &context);
    let _ = (network::default_routes(&text), ros::read(None, &text));
    read_recording(&folder.file("metadata.yaml", rest), None);
}
