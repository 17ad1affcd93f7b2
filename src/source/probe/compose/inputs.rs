//! Sums up everything that an image is built from.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::pattern::Pattern;
use super::service::Build;

pub struct Inputs {
    pub digest: String,
    /// When the newest file was changed, in Unix seconds.
    pub newest_s: f64,
}

/// The files of a folder that count.
struct Selection<'a> {
    wanted: Vec<Pattern>,
    /// The lines of `.dockerignore`, each with whether it is an exception. The last that matches decides.
    ignored: Vec<(Pattern, bool)>,
    /// Our own reports must not call for a new image.
    state_dir: &'a Path,
}

impl Inputs {
    /// A file that cannot be read counts as empty: the build will say what is wrong with it.
    pub fn read(build: &Build, extra: &[PathBuf], state_dir: &Path) -> Self {
        let text = |path: &Path| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
        let mut files = vec![build.dockerfile.clone()];
        let wanted = copied(&build.inline_dockerfile.clone().unwrap_or_else(|| text(&build.dockerfile)));
        let own_rules =
            Some(build.dockerfile.with_added_extension("dockerignore")).filter(|path| path.exists());
        let ignored = ignore_rules(&text(&own_rules.unwrap_or_else(|| build.context.join(".dockerignore"))));
        Selection { wanted, ignored, state_dir }.collect(&build.context, &mut Vec::new(), &mut files);
        let everything = Selection { wanted: vec![Pattern::new(".")], ignored: Vec::new(), state_dir };
        for path in build.other_contexts.iter().chain(extra) {
            everything.collect(path, &mut Vec::new(), &mut files);
        }

        let (mut hasher, mut newest_s) = (Sha256::new_with_prefix(&build.settings), 0.0_f64);
        let mut buffer = vec![0; 64 << 10];
        for path in files {
            let Ok(metadata) = fs::metadata(&path) else { continue };
            newest_s = newest_s.max(metadata.mtime() as f64);
            hasher.update(format!("\0{} {} {}\0", path.display(), metadata.mode(), metadata.is_file()));
            let Some(Ok(mut file)) = metadata.is_file().then(|| File::open(&path)) else { continue };
            while let Ok(count @ 1..) = file.read(&mut buffer) {
                hasher.update(&buffer[..count]);
            }
        }
        Self { digest: hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect(), newest_s }
    }
}

impl Selection<'_> {
    /// `parts` is `path` relative to where the walk began.
    fn collect(&self, path: &Path, parts: &mut Vec<String>, files: &mut Vec<PathBuf>) {
        let is_ignored =
            self.ignored.iter().rfind(|(rule, _)| rule.covers(parts)).is_some_and(|(_, keep)| !keep);
        if !path.is_dir() || (path.is_symlink() && !parts.is_empty()) {
            if !is_ignored && self.wanted.iter().any(|pattern| pattern.covers(parts)) {
                files.push(path.to_owned());
            }
            return;
        }
        let may_keep = !is_ignored || self.ignored.iter().any(|(rule, keep)| *keep && rule.may_enter(parts));
        if !may_keep || path == self.state_dir || !self.wanted.iter().any(|pattern| pattern.may_enter(parts))
        {
            return;
        }
        let mut names: Vec<_> =
            fs::read_dir(path).into_iter().flatten().flatten().map(|e| e.file_name()).collect();
        names.sort();
        for name in names {
            parts.push(name.to_string_lossy().into_owned());
            self.collect(&path.join(name), parts, files);
            parts.pop();
        }
    }
}

fn meaningful_lines(text: &str) -> impl Iterator<Item = &str> {
    text.trim_start_matches('\u{FEFF}')
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
}

fn ignore_rules(dockerignore: &str) -> Vec<(Pattern, bool)> {
    let rule =
        |line: &str| (Pattern::new(line.strip_prefix('!').unwrap_or(line).trim()), line.starts_with('!'));
    meaningful_lines(dockerignore).map(rule).filter(|(pattern, _)| !pattern.is_root()).collect()
}

/// What every `COPY`, `ADD` and `RUN --mount` takes from the build context.
fn copied(dockerfile: &str) -> Vec<Pattern> {
    let joined = meaningful_lines(dockerfile).collect::<Vec<_>>().join("\n").replace("\\\n", " ");
    let mut sources = Vec::new();
    for line in joined.lines() {
        let mut words = line.split_whitespace();
        let instruction = words.next().unwrap_or_default().to_ascii_uppercase();
        let words: Vec<_> = words.collect();
        let (flags, words) = words.split_at(words.iter().take_while(|word| word.starts_with("--")).count());
        let paths: Vec<String> = match &*instruction {
            "RUN" => flags.iter().filter_map(|flag| mounted(flag)).collect(),
            "COPY" | "ADD" if !flags.iter().any(|flag| flag.starts_with("--from=")) => {
                let mut paths: Vec<String> = serde_json::from_str(&words.join(" "))
                    .unwrap_or_else(|_| words.iter().map(|word| word.trim_matches('"').to_owned()).collect());
                paths.pop();
                paths
            }
            _ => continue,
        };
        // A variable could name anything in the folder before it.
        let known =
            |path: &str| path.split('/').take_while(|part| !part.contains('$')).collect::<Vec<_>>().join("/");
        sources.extend(paths.iter().map(|path| Pattern::new(&known(path))));
    }
    sources
}

/// The source of a bind mount from the build context.
fn mounted(flag: &str) -> Option<String> {
    let options = flag.strip_prefix("--mount=")?;
    let option =
        |name: &str| options.split(',').find_map(|option| option.strip_prefix(name)?.strip_prefix('='));
    let is_from_context = option("type").is_none_or(|kind| kind == "bind") && option("from").is_none();
    is_from_context.then(|| option("source").or(option("src")).unwrap_or(".").to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_image_is_built_from_changes_the_digest() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        write(
            "Dockerfile",
            "FROM a\ncopy --chown=1 ws \\\n  # why\n  *.txt /\nADD [\"a b\", \"/\"]\nCOPY --from=a other /\n\
             RUN --mount=type=cache,target=/c --mount=source=tools,target=/t make\n",
        );
        write(".dockerignore", "ws\n");
        write("Dockerfile.dockerignore", ".\nws/log\n! ws/log/keep\n");
        let context = folder.path().to_owned();
        let (dockerfile, other_contexts) = (context.join("Dockerfile"), vec![context.join("maps")]);
        let build = Build { dockerfile, context, other_contexts, ..Build::default() };
        let digest =
            || Inputs::read(&build, &[folder.path().join("extra")], &folder.path().join("ws/state")).digest;
        for (name, counts) in [
            ("ws/src/node.py", true),
            ("needs.txt", true),
            ("a b", true),
            ("extra/key", true),
            ("tools/make", true),
            ("maps/track", true),
            ("ws/log/keep", true),
            ("ws/log/latest", false),
            ("ws/state/report", false),
            ("other", false),
            ("Dockerfile", true),
        ] {
            let before = digest();
            write(name, "new");
            assert_eq!(digest() != before, counts, "{name}");
        }
    }
}
