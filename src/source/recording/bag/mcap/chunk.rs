//! Unpacks one chunk, as far as it is sound.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use mcap::records::op;
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};

use super::wire::{ChunkHeader, MAX_CHUNK_HEAD_BYTES};
use crate::source::recording::limits::MAX_RECORD_BYTES;
use crate::text::excerpt;

/// Fills `records` with all that can be trusted of the chunk record at `place`, even when it fails.
pub fn unpack(mut file: File, place: Range<u64>, records: &mut Vec<u8>) -> Result<()> {
    let mut head = Vec::new();
    file.seek(SeekFrom::Start(place.start))?;
    (&file).take(MAX_CHUNK_HEAD_BYTES as u64).read_to_end(&mut head)?;
    let header = ChunkHeader::parse(&head).context("its header is malformed")?;
    let limit = if header.is_finished { header.unpacked_bytes } else { MAX_RECORD_BYTES as u64 };
    ensure!(
        limit <= MAX_RECORD_BYTES as u64,
        "it is larger than the limit of {} MiB",
        MAX_RECORD_BYTES >> 20
    );

    let data_start = file.seek(SeekFrom::Start(place.start + header.head_bytes as u64))?;
    let data = file.take(place.end.saturating_sub(data_start));
    let outcome: Result<()> = match header.compression {
        "" => data.take(limit).read_to_end(records).map(drop).map_err(Into::into),
        "zstd" => zstd::Decoder::new(data)?.take(limit).read_to_end(records).map(drop).map_err(Into::into),
        "lz4" => unpack_lz4(data, limit, records),
        other => bail!("its compression {} is unknown", excerpt(other)),
    };
    if !header.is_finished || (records.len() as u64) < limit {
        let cause = outcome.err().map(|cause| format!(" ({cause})")).unwrap_or_default();
        bail!("it breaks off{cause}, and only its start is read");
    }
    let mut crc = flate2::Crc::new();
    if header.crc != 0 {
        crc.update(records);
    }
    if crc.sum() != header.crc {
        // One wrong bit spoils one plain message, but any number of compressed ones.
        ensure!(!header.compression.is_empty(), "its checksum is wrong, so a message in it may be too");
        records.clear();
        bail!("its checksum is wrong, and it was skipped");
    }
    Ok(())
}

/// The `mcap` crate keeps its LZ4 decoder to itself, so the data is handed to it as a chunk.
fn unpack_lz4(data: std::io::Take<File>, limit: u64, records: &mut Vec<u8>) -> Result<()> {
    let packed_bytes = data.limit();
    let header = [
        &[0; 16][..],
        &limit.to_le_bytes(),
        &[0; 4],
        &3_u32.to_le_bytes(),
        b"lz4",
        &packed_bytes.to_le_bytes(),
    ]
    .concat();
    let head = [&[op::CHUNK][..], &(header.len() as u64 + packed_bytes).to_le_bytes(), &header].concat();
    let mut source = head.chain(data);
    let options = LinearReaderOptions::default().with_skip_start_magic(true).with_skip_end_magic(true);
    let mut reader = LinearReader::new_with_options(options.with_record_length_limit(MAX_RECORD_BYTES));
    while (records.len() as u64) < limit
        && let Some(event) = reader.next_event()
    {
        match event? {
            LinearReadEvent::ReadRequest(wanted) => {
                let count = source.read(reader.insert(wanted.min(64 << 10)))?;
                reader.notify_read(count);
            }
            LinearReadEvent::Record { opcode, data } => {
                records.push(opcode);
                records.extend((data.len() as u64).to_le_bytes());
                records.extend(data);
            }
        }
    }
    Ok(())
}
