//! The bytes of MCAP records. No length in them is believed before the bytes are there.

use std::collections::BTreeMap;

use mcap::records::op;

use crate::source::recording::limits::MAX_RECORD_BYTES;

/// An opcode and a length.
pub const PREFIX_BYTES: usize = 9;
pub const MESSAGE_HEADER_BYTES: usize = 22;
/// Holds a chunk's prefix and header, with the name of any compression.
pub const MAX_CHUNK_HEAD_BYTES: usize = 80;

/// The fields of a record, taken from the front.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// A time past the year 2262 comes out negative.
    fn nanos(&mut self) -> Option<i64> {
        self.array().map(i64::from_le_bytes)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.u32()? as usize;
        self.0.split_off(..length)
    }

    pub fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }

    pub fn map(&mut self) -> Option<BTreeMap<&'a str, &'a str>> {
        let mut pairs = Fields(self.bytes()?);
        let mut map = BTreeMap::new();
        while !pairs.0.is_empty() {
            map.insert(pairs.text()?, pairs.text()?);
        }
        Some(map)
    }
}

/// The opcode and the length of the record that starts here. Zeros are no record.
pub fn prefix(bytes: &[u8]) -> Option<(u8, u64)> {
    let (&opcode, rest) = bytes.split_first().filter(|&(&opcode, _)| opcode != 0)?;
    Some((opcode, Fields(rest).u64()?))
}

/// The opcode and the body of the record that starts here, if all of it is there.
pub fn record(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let (opcode, length) = prefix(bytes)?;
    Some((opcode, bytes[PREFIX_BYTES..].get(..usize::try_from(length).ok()?)?))
}

pub struct MessageHeader {
    pub channel: u16,
    pub log_nanos: i64,
    pub publish_nanos: i64,
}

impl MessageHeader {
    /// The header, and the data after it.
    pub fn parse(body: &[u8]) -> Option<(Self, &[u8])> {
        let mut fields = Fields(body);
        let (channel, _sequence) = (fields.u16()?, fields.u32()?);
        Some((Self { channel, log_nanos: fields.nanos()?, publish_nanos: fields.nanos()? }, fields.0))
    }
}

pub struct ChunkHeader<'a> {
    pub first_nanos: i64,
    pub last_nanos: i64,
    pub unpacked_bytes: u64,
    /// Zero for none.
    pub crc: u32,
    pub compression: &'a str,
    /// From the opcode to the data.
    pub head_bytes: usize,
    /// Whether its two lengths agree. A writer that was killed has not filled them in.
    pub is_finished: bool,
}

impl<'a> ChunkHeader<'a> {
    /// The most that will be unpacked of it, which is nothing if it claims more than the limit.
    pub fn budget_bytes(&self) -> u64 {
        let claimed = if self.is_finished { self.unpacked_bytes } else { MAX_RECORD_BYTES as u64 };
        if claimed > MAX_RECORD_BYTES as u64 { 0 } else { claimed }
    }

    /// From the start of a chunk record.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (_, length) = prefix(bytes).filter(|&(opcode, _)| opcode == op::CHUNK)?;
        let mut fields = Fields(&bytes[PREFIX_BYTES..bytes.len().min(MAX_CHUNK_HEAD_BYTES)]);
        let before = fields.0.len();
        let (first_nanos, last_nanos, unpacked_bytes) = (fields.nanos()?, fields.nanos()?, fields.u64()?);
        let (crc, compression, packed_bytes) = (fields.u32()?, fields.text()?, fields.u64()?);
        let header_bytes = before - fields.0.len();
        Some(Self {
            first_nanos,
            last_nanos,
            unpacked_bytes,
            crc,
            compression,
            head_bytes: PREFIX_BYTES + header_bytes,
            is_finished: packed_bytes.checked_add(header_bytes as u64) == Some(length),
        })
    }
}
