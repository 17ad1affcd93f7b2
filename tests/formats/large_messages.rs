//! Images are sampled where they lie in the file. The digest must be that of the whole message.

use std::path::{Path, PathBuf};

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rusqlite::Connection;
use scrutineer::internals::signal::message::{Header, encode};
use scrutineer_protocol::digest::{self, IMAGE};

use crate::formats::fuzz::{fuzz, targets};
use crate::formats::support::*;

/// Synthetic noise, in sizes on both sides of what is loaded whole.
fn pictures(heights: &[u32]) -> Vec<Vec<u8>> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let picture = |&height: &u32| {
        let pixels: Vec<u8> = (0..height * 999).map(|_| rng.random()).collect();
        encode(&(Header::new(1.7e9, "camera"), height, 333_u32, "rgb8", 0_u8, 999_u32, pixels))
    };
    heights.iter().map(picture).collect()
}

fn make_bags(scratch: &Scratch, pictures: &[Vec<u8>]) {
    let files = pictures.iter().enumerate().map(|(index, cdr)| scratch.file(&format!("{index}.cdr"), cdr));
    peer("make_picture_bags", &[scratch.path("")].into_iter().chain(files).collect::<Vec<PathBuf>>());
}

#[track_caller]
fn assert_digests(bag: &Path, pictures: &[Vec<u8>]) {
    let (events, warnings) = replay(bag, None);
    let images = messages(&events).into_iter().filter(|message| message.topic.type_name == IMAGE);
    let found: Vec<_> = images.map(|image| (image.cdr.clone(), image.size)).collect();
    let expected: Vec<_> =
        pictures.iter().map(|cdr| (digest::reduce(IMAGE, &mut &cdr[..]).unwrap(), cdr.len())).collect();
    assert!(found == expected, "{}", bag.display());
    assert_eq!((events.len(), warnings.as_str()), (60 + pictures.len(), ""));
}

#[test]
fn every_storage_gives_the_digest_of_the_whole_image() {
    let (scratch, pictures) = (Scratch::new(), pictures(&[70, 99, 102, 500, 1201]));
    make_bags(&scratch, &pictures);
    for name in
        ["db3", "db3-message", "mcap", "mcap-message", "none.mcap", "lz4.mcap", "zstd.mcap", "unchunked.mcap"]
    {
        assert_digests(&scratch.path(name), &pictures);
    }
    // Pages that were freed are used again in another order, and auto-vacuum puts its maps between them.
    for edits in [
        "UPDATE messages SET data = CAST(data || x'00' AS BLOB);
         UPDATE messages SET data = substr(data, 1, length(data) - 1)",
        "PRAGMA page_size = 512; PRAGMA auto_vacuum = FULL; VACUUM",
        "ALTER TABLE messages ADD COLUMN remark; UPDATE messages SET remark = 'last'",
    ] {
        Connection::open(scratch.path("db3/db3.db3")).unwrap().execute_batch(edits).unwrap();
        assert_digests(&scratch.path("db3"), &pictures);
    }
}

#[test]
fn damage_around_large_messages_causes_no_panic() {
    let scratch = Scratch::new();
    make_bags(&scratch, &pictures(&[110]));
    let seeds = ["db3/db3.db3", "mcap/mcap.mcap", "unchunked.mcap"]
        .map(|name| std::fs::read(scratch.path(name)).unwrap());
    fuzz("large", &seeds, targets::mcap);
}
