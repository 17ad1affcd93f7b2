//! Turns requests and reports into frames, and a stream of bytes back into them.

use std::fmt;

use serde::Serialize;

use crate::{Report, Request, Sample, Sender};

/// Holds a path of 50,000 poses, and bounds what a corrupt length can make the reader buffer.
pub const MAX_FRAME_BYTES: usize = 4 << 20;

const JSON: u8 = b'J';
const SAMPLE: u8 = b'S';
const SAMPLE_WITH_SENDER: u8 = b'T';
const RESPONSE: u8 = b'R';
const UNKNOWN: u64 = u64::MAX;

#[derive(Debug)]
pub enum Error {
    TooLarge(usize),
    Malformed,
    Json(serde_json::Error),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge(bytes) => {
                write!(f, "a frame of {bytes} bytes exceeds the limit of {MAX_FRAME_BYTES}")
            }
            Self::Malformed => f.write_str("a frame is malformed"),
            Self::Json(error) => write!(f, "a frame is malformed: {error}"),
        }
    }
}

impl std::error::Error for Error {}

impl Request {
    /// Appends one frame, or nothing on failure.
    pub fn encode(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        encode_json(self, out)
    }
}

impl Report {
    /// Appends one frame, or nothing on failure.
    pub fn encode(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        match self {
            Self::Sample(sample) => encode_sample(sample, out),
            Self::Response { id, cdr } => encode_frame(&[&[RESPONSE], &id.to_le_bytes(), cdr], out),
            _ => encode_json(self, out),
        }
    }
}

fn encode_sample(sample: &Sample, out: &mut Vec<u8>) -> Result<(), Error> {
    let sender = sample.sender.map(|Sender { id, sequence, age_ms }| {
        [id, sequence.unwrap_or(UNKNOWN), age_ms.unwrap_or(UNKNOWN)].map(u64::to_le_bytes)
    });
    let (tag, sender): (_, [&[u8]; 3]) = match &sender {
        Some([id, sequence, age]) => (SAMPLE_WITH_SENDER, [id, sequence, age]),
        None => (SAMPLE, [&[], &[], &[]]),
    };
    let parts: [&[u8]; 9] = [
        &[tag],
        sender[0],
        sender[1],
        sender[2],
        &sample.channel.to_le_bytes(),
        &sample.received_s.to_le_bytes(),
        &sample.wall_s.to_le_bytes(),
        &sample.size.to_le_bytes(),
        &sample.cdr,
    ];
    encode_frame(&parts, out)
}

fn encode_json(value: &impl Serialize, out: &mut Vec<u8>) -> Result<(), Error> {
    encode_frame(&[&[JSON], &serde_json::to_vec(value).map_err(Error::Json)?], out)
}

fn encode_frame(parts: &[&[u8]], out: &mut Vec<u8>) -> Result<(), Error> {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    if length > MAX_FRAME_BYTES {
        return Err(Error::TooLarge(length));
    }
    out.extend((length as u32).to_le_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
    Ok(())
}

/// Takes bytes in pieces of any size. After an error the stream is lost.
#[derive(Default)]
pub struct Decoder {
    bytes: Vec<u8>,
    consumed: usize,
}

impl Decoder {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.bytes.drain(..self.consumed);
        self.consumed = 0;
        self.bytes.extend_from_slice(bytes);
    }

    /// The next whole line, for what comes before the frames.
    pub fn line(&mut self) -> Result<Option<String>, Error> {
        let rest = &self.bytes[self.consumed..];
        match rest.iter().position(|&byte| byte == b'\n') {
            Some(end) => {
                self.consumed += end + 1;
                Ok(Some(String::from_utf8_lossy(&rest[..end]).into_owned()))
            }
            None if rest.len() > MAX_FRAME_BYTES => Err(Error::TooLarge(rest.len())),
            None => Ok(None),
        }
    }

    pub fn request(&mut self) -> Result<Option<Request>, Error> {
        match self.frame()? {
            None => Ok(None),
            Some([JSON, json @ ..]) => serde_json::from_slice(json).map(Some).map_err(Error::Json),
            Some(_) => Err(Error::Malformed),
        }
    }

    pub fn report(&mut self) -> Result<Option<Report>, Error> {
        match self.frame()? {
            None => Ok(None),
            Some([JSON, json @ ..]) => serde_json::from_slice(json).map(Some).map_err(Error::Json),
            Some(frame) => raw_report(frame).map(Some).ok_or(Error::Malformed),
        }
    }

    fn frame(&mut self) -> Result<Option<&[u8]>, Error> {
        let mut rest = &self.bytes[self.consumed..];
        let Some(header) = take::<4>(&mut rest) else { return Ok(None) };
        let length = u32::from_le_bytes(header) as usize;
        if length > MAX_FRAME_BYTES {
            return Err(Error::TooLarge(length));
        }
        let frame = rest.get(..length);
        self.consumed += frame.map_or(0, |frame| header.len() + frame.len());
        Ok(frame)
    }
}

fn raw_report(mut bytes: &[u8]) -> Option<Report> {
    match take(&mut bytes)? {
        [SAMPLE] => sample(None, bytes).map(Report::Sample),
        [SAMPLE_WITH_SENDER] => {
            let mut number = || take(&mut bytes).map(u64::from_le_bytes);
            let known = |number: u64| (number != UNKNOWN).then_some(number);
            let sender = Sender { id: number()?, sequence: known(number()?), age_ms: known(number()?) };
            sample(Some(sender), bytes).map(Report::Sample)
        }
        [RESPONSE] => {
            Some(Report::Response { id: u32::from_le_bytes(take(&mut bytes)?), cdr: bytes.to_vec() })
        }
        _ => None,
    }
}

fn sample(sender: Option<Sender>, mut bytes: &[u8]) -> Option<Sample> {
    Some(Sample {
        sender,
        channel: u32::from_le_bytes(take(&mut bytes)?),
        received_s: f64::from_le_bytes(take(&mut bytes)?),
        wall_s: f64::from_le_bytes(take(&mut bytes)?),
        size: u32::from_le_bytes(take(&mut bytes)?),
        cdr: bytes.to_vec(),
    })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let head = bytes.get(..N)?.try_into().ok()?;
    *bytes = &bytes[N..];
    Some(head)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{greeted_version, greeting, VERSION};

    fn sample_of(bytes: usize, sender: Option<Sender>) -> Report {
        Report::Sample(Sample {
            channel: 7,
            received_s: 1.5,
            wall_s: 2e9,
            size: 99,
            sender,
            cdr: vec![b'\n'; bytes],
        })
    }

    #[test]
    fn reports_survive_any_split_of_the_stream() {
        let sent = [
            Report::Heartbeat { now_s: 0.25 },
            sample_of(40, None),
            sample_of(0, Some(Sender { id: 3, sequence: None, age_ms: Some(40) })),
            sample_of(5, Some(Sender { id: u64::MAX, sequence: Some(8), age_ms: None })),
            Report::Response { id: 2, cdr: vec![0, 1, 0, 0] },
        ];
        let mut bytes = Vec::new();
        sent.iter().for_each(|report| report.encode(&mut bytes).unwrap());
        for size in 1..=bytes.len() {
            let (mut decoder, mut heard) = (Decoder::default(), Vec::new());
            for piece in bytes.chunks(size) {
                decoder.feed(piece);
                heard.extend(std::iter::from_fn(|| decoder.report().unwrap()));
            }
            assert_eq!(heard, sent);
        }
    }

    #[test]
    fn the_greeting_is_found_after_stray_prints() {
        let mut decoder = Decoder::default();
        decoder.feed(format!("loaded\nno newline{}", greeting()).as_bytes());
        let versions: Vec<_> =
            std::iter::from_fn(|| decoder.line().unwrap()).map(|line| greeted_version(&line)).collect();
        assert_eq!(versions, [None, Some(VERSION)]);
    }

    #[test]
    fn oversized_and_malformed_frames_are_refused() {
        let mut bytes = Vec::new();
        assert!(matches!(sample_of(MAX_FRAME_BYTES, None).encode(&mut bytes), Err(Error::TooLarge(_))));
        assert!(bytes.is_empty());
        for bad in [&b"[INFO] a log line"[..], b"\0\0\0\0", b"\x02\0\0\0S1", b"\x02\0\0\0J{", b"\x01\0\0\0?"]
        {
            let mut decoder = Decoder::default();
            decoder.feed(bad);
            assert!(decoder.report().is_err(), "{bad:?}");
        }
    }
}
