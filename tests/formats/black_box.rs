use std::sync::Arc;

use scrutineer::internals::signal::message::{self, Imu, Twist};
use scrutineer::internals::source::recording::Recording;
use scrutineer::internals::source::recording::write::BagWriter;
use scrutineer::internals::source::{Body, Event, Frame, FrameKind, Observation, RawMessage, Topic};

use crate::formats::support::*;

const START_WALL_S: f64 = 1_776_000_000.25;

/// One of everything, with a wall clock that steps back.
pub fn events() -> Vec<Event> {
    let frame =
        |kind, id, data: &[u8]| Body::Frame(Frame { kind, ..Frame::data("can-0".into(), id, data.into()) });
    let whole = |topic, wall_s, cdr| Body::Message(RawMessage::whole(topic, wall_s, cdr));
    let custom = Topic {
        name: "/mode".into(),
        type_name: "demo/msg/Mode".into(),
        definition: Some("uint8 mode\n".into()),
        latched: true,
    };
    let mut twist = Twist::default();
    twist.linear.x = 1.5;
    let image = topic("/camera", "sensor_msgs/msg/Image");
    let bodies = [
        whole(topic("/cmd_vel", message::TWIST), START_WALL_S + 0.123_456_7, message::encode(&twist)),
        whole(topic("/imu", message::IMU), 86_400.5, message::encode(&Imu::default())),
        whole(topic("/imu", message::IMU), 86_400.75, vec![0, 1, 0, 0, 9]),
        whole(Arc::new(custom), 86_401.0, vec![0, 1, 0, 0, 3]),
        whole(topic("/secret", "demo/msg/Unknown"), 86_402.0, vec![0, 1, 0, 0, 1, 2]),
        Body::Message(RawMessage {
            sender: None,
            topic: image,
            wall_s: 86_403.0,
            cdr: vec![0, 1, 0, 0, 7],
            size: 6_000_000,
        }),
        frame(FrameKind::Data, 0x5DC, &[1, 2, 3]),
        frame(FrameKind::Data, 0x1830_E8F4, &[]),
        frame(FrameKind::Remote, 0x100, &[]),
        frame(FrameKind::Error, 0x40, &[0; 8]),
        frame(FrameKind::Fd, 0x200, &[9; 48]),
        Body::Observation(Box::new(Observation::Starved { seconds: 0.5 })),
    ];
    bodies
        .into_iter()
        .enumerate()
        .map(|(index, body)| Event { at_s: (index / 2) as f64 / 8.0, body })
        .collect()
}

fn writer(path: &std::path::Path) -> BagWriter {
    let mut writer = BagWriter::create(path, START_WALL_S).unwrap();
    writer.note("profile", "name = \"å\"\n").unwrap();
    events().iter().for_each(|event| writer.write(event).unwrap());
    writer
}

#[test]
fn events_come_back_as_they_were() {
    let scratch = Scratch::new();
    let path = scratch.path("box.mcap");
    writer(&path).finish().unwrap();
    assert_eq!(replay(&path, None), (events(), String::new()));
    let recording = Recording::open(&path, None).unwrap();
    assert_eq!((recording.note("profile"), recording.note("dbc")), (Some("name = \"å\"\n"), None));
    assert_eq!(
        (recording.start_wall_s(), recording.has_can(), recording.topics().len()),
        (START_WALL_S, true, 5)
    );
}

#[test]
fn rosbags_and_mcap_decode_every_message() {
    let scratch = Scratch::new();
    let path = scratch.path("box.mcap");
    writer(&path).finish_with_metadata().unwrap();
    let theirs = peer("decode_bag", &[&scratch.path(""), &path]);
    assert_eq!(theirs["mcap_count"], events().len());
    let decoded = theirs["decoded"].as_object().unwrap();
    assert_eq!(decoded.values().map(|all| all.as_array().unwrap().len()).sum::<usize>(), events().len());
    assert_eq!(decoded["/cmd_vel"][0]["linear.x"], 1.5);
    assert_eq!(decoded["/mode"][0]["mode"], 3.0);
    assert_eq!(decoded["/scrutineer/can/can_0"][0]["id"], 1500.0);
    assert_eq!(decoded["/scrutineer/canfd/can_0"][0]["data[47]"], 9.0);
    assert_eq!(decoded["/scrutineer/raw/camera"][0]["layout.dim[0].size"], 6e6);
}

#[test]
fn what_was_flushed_survives_a_kill() {
    let scratch = Scratch::new();
    let path = scratch.path("box.mcap");
    let mut writer = writer(&path);
    writer.flush().unwrap();
    writer.write(&events()[11]).unwrap();
    // The file as it is now is what a kill would leave.
    let (found, warnings) = replay(&path, None);
    assert_eq!(found, events());
    assert_says(&warnings, "cut off");
    assert!(Recording::open(&path, None).unwrap().note("profile").is_some());
}

#[test]
fn a_full_disk_is_an_error() {
    let error = BagWriter::create("/dev/full".as_ref(), START_WALL_S).err().unwrap();
    assert_says(&format!("{error:#}"), "cannot write /dev/full");
}

#[test]
fn a_newer_format_is_refused() {
    let scratch = Scratch::new();
    writer(&scratch.path("box.mcap")).finish().unwrap();
    let mut content = std::fs::read(scratch.path("box.mcap")).unwrap();
    let version = b"format\x01\0\0\x001";
    let at = content.windows(version.len()).position(|bytes| bytes == version).unwrap();
    content[at + version.len() - 1] = b'2';
    assert_says(&refusal(&scratch.file("newer.mcap", content), None), "in format `2`");
}
