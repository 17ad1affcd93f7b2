//! The one place that reads users' text, however an editor or a spreadsheet saved it.

mod cells;
pub mod columns;
mod encoding;
mod lines;
mod number;
mod table;
mod tally;
pub mod yaml;

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

pub use encoding::{MAX_TEXT_BYTES, decode};
pub use lines::{Lines, MAX_LINE_BYTES};
pub use number::number;
pub use table::Table;
pub use tally::Tally;

/// Enough of a bad value to find it in its file.
const EXCERPT_CHARS: usize = 60;

/// Reads a whole text file; see [`decode`].
pub fn read(path: &Path) -> Result<String> {
    let read = || {
        let file = File::open(path)?;
        encoding::check_size(file.metadata()?.len())?;
        let mut bytes = Vec::new();
        // A pipe has no size.
        file.take(MAX_TEXT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        decode(&bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Escapes whatever would act on a terminal, break a line, reorder text or be illegal in XML.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(needs_escape) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if needs_escape(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

fn needs_escape(character: char) -> bool {
    character.is_control()
        || matches!(character,
            '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}'
            | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}')
}

/// The printable start of a text, in backticks, for a message.
pub fn excerpt(text: &str) -> String {
    let text = text.trim();
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("`{}...`", printable(&text[..end])),
        None => format!("`{}`", printable(text)),
    }
}

/// The candidate that `word` is most likely a misspelling of, ignoring case.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let length = word.chars().count();
    // One slip in three letters still reads as the same word; nobody makes more than a handful.
    let allowed_edits = (length / 3).clamp(1, 6);
    candidates
        .into_iter()
        .filter(|candidate| candidate.chars().count().abs_diff(length) <= allowed_edits)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|&(edits, _)| edits <= allowed_edits && edits < length)
        .min_by_key(|&(edits, _)| edits)
        .map(|(_, candidate)| candidate)
}
