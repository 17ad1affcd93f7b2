//! What the targets share.

use std::path::PathBuf;

use scrutineer::internals::text;
use tempfile::TempDir;

/// A folder for the readers that take a path.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self) -> PathBuf {
        self.0.path().to_owned()
    }

    pub fn file(&self, name: &str, content: &[u8]) -> PathBuf {
        let path = self.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }
}

/// For a reader of several things at once. A form feed ends each part but the last.
pub fn parts<const COUNT: usize>(input: &[u8]) -> [&[u8]; COUNT] {
    let mut parts = input.splitn(COUNT, |&byte| byte == b'\x0C');
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

#[track_caller]
pub fn assert_safe_to_show(shown: &str) {
    for line in shown.split('\n') {
        assert_eq!(text::printable(line), line);
    }
}
