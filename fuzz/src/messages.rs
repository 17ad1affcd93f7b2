//! What comes from a ROS: message definitions, messages, the answers of services, and the agent's protocol.

use std::fmt::Debug;

use scrutineer::internals::signal::definition::Definition;
use scrutineer::internals::signal::message::{self, Message};
use scrutineer::internals::signal::service;
use scrutineer_protocol::digest::{self, Digest};
use scrutineer_protocol::{Decoder, greeted_version, is_minor_log};
use serde::de::DeserializeOwned;

use super::support::parts;

/// A definition, and then a message, which is read as that and as every type that is known.
pub fn message(input: &[u8]) {
    let [text, cdr] = parts(input);
    if let Ok(definition) = Definition::parse("demo/msg/Car", &String::from_utf8_lossy(text)) {
        for (path, value) in definition.leaves(cdr).into_iter().take(50) {
            let Ok(field) = definition.field(&path) else { continue };
            assert_eq!(field.read(cdr).map(f64::to_bits), Some(value.to_bits()), "{path}");
        }
        assert!(definition.encode(&Default::default()).map_or(true, |cdr| definition.fits(&cdr)));
        let _ = service::states(&definition, cdr);
    }
    agrees_with_serde(message::IMU, cdr, Message::Imu);
    agrees_with_serde(message::ODOMETRY, cdr, Message::Odometry);
    agrees_with_serde(message::TF, cdr, Message::Tf);
    agrees_with_serde(message::LASER_SCAN, cdr, Message::Scan);
    agrees_with_serde(message::PATH, cdr, Message::Path);
    agrees_with_serde(message::TWIST, cdr, Message::Twist);
    agrees_with_serde(message::ACKERMANN, cdr, Message::Ackermann);
    agrees_with_serde(message::DIAGNOSTICS, cdr, Message::Diagnostics);
    agrees_with_serde(message::POSE_WITH_COVARIANCE, cdr, Message::Pose);
    let _ = (service::lifecycle_state(cdr), service::parameter_names(cdr), service::parameter_values(cdr));
    let _ = is_minor_log("/rosout", message::LOG, cdr);
    for type_name in [digest::IMAGE, digest::COMPRESSED_IMAGE, digest::POINT_CLOUD] {
        let Some(kept) = digest::reduce(type_name, &mut { cdr }) else { continue };
        assert_alike(Digest::of(type_name, &kept, cdr.len()), Digest::of(type_name, cdr, cdr.len()));
    }
}

fn agrees_with_serde<T: DeserializeOwned>(type_name: &str, cdr: &[u8], wrap: fn(T) -> Message) {
    assert_alike(Message::decode(type_name, cdr).ok().flatten(), message::decode(cdr).ok().map(wrap));
}

#[track_caller]
fn assert_alike<T: Debug + PartialEq>(left: T, right: T) {
    // As text, NaN equals itself.
    if left != right {
        assert_eq!(format!("{left:?}"), format!("{right:?}"));
    }
}

/// What either end hears, up to the first error, must not depend on how the pipe cuts the stream.
pub fn protocol(input: &[u8]) {
    for as_agent in [false, true] {
        assert_eq!(heard(input, 3, as_agent), heard(input, usize::MAX, as_agent));
    }
}

fn heard(input: &[u8], piece_bytes: usize, as_agent: bool) -> (Vec<String>, Option<String>) {
    let (mut decoder, mut heard) = (Decoder::default(), Vec::new());
    for piece in input.chunks(piece_bytes) {
        decoder.feed(piece);
        loop {
            let next = match (heard.is_empty(), as_agent) {
                (true, _) => {
                    decoder.line().map(|line| line.map(|line| format!("{:?}", greeted_version(&line))))
                }
                (_, true) => decoder.request().map(|next| next.map(|request| format!("{request:?}"))),
                (_, false) => decoder.report().map(|next| next.map(|report| format!("{report:?}"))),
            };
            match next {
                Ok(Some(item)) => heard.push(item),
                Ok(None) => break,
                Err(error) => return (heard, Some(error.to_string())),
            }
        }
    }
    (heard, None)
}
