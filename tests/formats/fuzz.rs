//! The fuzz targets on their seeds, on what `cargo fuzz` has found, and on seeded mutations of both.

#[path = "../../fuzz/src/mod.rs"]
pub mod targets;

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const ROUNDS: usize = 1000;

/// What parsers trip over: extreme numbers and lengths, wide characters, and their own punctuation.
const TOKENS: [&[u8]; 24] = [
    b"\0\0\0\0\0\0\0\0",
    b"\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF",
    b"\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x7F",
    b"\xFF\xFF\xFF\x7F",
    b"\0\0\0\0\0\0\0\x80",
    b"0",
    b"-1",
    b"4294967295",
    b"18446744073709551616",
    b"1e999",
    b"\xC3\xA5",
    b"\xE2\x88\x92",
    b"\x1B[",
    b"\n",
    b"\t",
    b" ",
    b"\"",
    b"\\",
    b",",
    b";",
    b".",
    b"#",
    b"[",
    b":",
];

fn mutate(input: &mut Vec<u8>, rng: &mut ChaCha8Rng) {
    // Binary formats keep their structure at the start of a file, or of a page.
    let at = match rng.random_range(0..=input.len()) {
        at if rng.random_bool(0.3) => (at / 4096 * 4096 + rng.random_range(0..128)).min(input.len()),
        at => at,
    };
    let end = |length: usize| (at + length).min(input.len());
    let token = TOKENS[rng.random_range(0..TOKENS.len())];
    let (range, with) = match rng.random_range(0..12) {
        0..=3 => (at..end(1), vec![rng.random()]),
        4..=6 => (at..end(token.len()), token.to_vec()),
        7 | 8 => (at..at, token.to_vec()),
        9 => (at..end(rng.random_range(1..20)), Vec::new()),
        10 => (at..at, input[rng.random_range(0..=at)..at].iter().copied().take(200).collect()),
        _ => (at..input.len(), Vec::new()),
    };
    input.splice(range, with);
}

/// Fails if `target` panics, and keeps the input that made it. The first round of each seed leaves it whole.
pub fn fuzz(name: &str, seeds: &[Vec<u8>], target: fn(&[u8])) {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for round in 0..ROUNDS {
        let mut input = seeds[round % seeds.len()].clone();
        if round >= seeds.len() {
            (0..rng.random_range(1..6)).for_each(|_| mutate(&mut input, &mut rng));
        }
        if catch_unwind(|| target(&input)).is_err() {
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("fuzz-{name}"));
            fs::write(&path, input).unwrap();
            panic!("round {round} panicked; its input is in {}", path.display());
        }
    }
}

fn seeds(target: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(target);
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

macro_rules! tests {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            fuzz(stringify!($target), &seeds(stringify!($target)), targets::$target);
        }
    )*};
}

tests!(can_log, db3, dbc, host, map, mcap, message, profile, protocol, replay, report, table);
