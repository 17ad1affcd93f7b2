//! A dashboard on a feed, with no terminal and no thread between them.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Instant;

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::KeyCode;
use scrutineer::internals::dash::feed::{Camera, Feed, News, Order, Simulated};
use scrutineer::internals::dash::{self, App, Look};
use scrutineer::internals::sim::{Scenario, Sim};
use scrutineer::internals::watch::telemetry::Panel;

pub const BINARY: &str = env!("CARGO_BIN_EXE_scrutineer");
pub const FULL: Look = Look { colour: true, unicode: true };

pub struct Stand<F> {
    pub feed: F,
    pub app: App,
    panel: Panel,
}

pub fn kart(faults: &[&str], seconds: f64) -> Stand<Simulated> {
    kart_in(None, faults, seconds)
}

pub fn kart_in(folder: Option<PathBuf>, faults: &[&str], seconds: f64) -> Stand<Simulated> {
    let faults = faults.iter().map(|fault| fault.parse().unwrap()).collect();
    let sim = Sim::new(&Scenario { faults, drive_from_s: Simulated::DRIVE_FROM_S, ..Scenario::default() });
    let mut stand = Stand::new(Simulated::open(Box::new(sim), folder).unwrap());
    stand.run_until(seconds);
    stand
}

impl Stand<Simulated> {
    pub fn run_until(&mut self, seconds: f64) {
        while self.feed.now_s() < seconds {
            self.feed.advance();
        }
        self.refresh();
    }
}

impl<F: Feed> Stand<F> {
    pub fn new(feed: F) -> Self {
        Self { feed, app: App::new(FULL, Instant::now()), panel: Panel::Status }
    }

    pub fn picture(&mut self) -> News {
        Camera::default().take(&mut self.feed, self.panel)
    }

    pub fn refresh(&mut self) {
        let news = self.picture();
        self.app.hear(news, Instant::now());
    }

    /// A line break is Enter, and `v` is the arrow down.
    pub fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            let code = match key {
                '\n' => KeyCode::Enter,
                'v' => KeyCode::Down,
                _ => KeyCode::Char(key),
            };
            match self.app.press(code.into()) {
                Some(Order::Show(panel)) => self.panel = panel,
                order => {
                    let answer = order.and_then(|order| self.feed.obey(order));
                    answer.into_iter().for_each(|answer| self.app.hear(News::Answer(answer), Instant::now()));
                }
            }
            self.refresh();
        }
        self
    }

    pub fn buffer(&self, width: u16, height: u16) -> Buffer {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| dash::draw(frame, &self.app)).unwrap().buffer.clone()
    }

    pub fn sized(&self, width: u16, height: u16) -> Text {
        let buffer = self.buffer(width, height);
        let rows = buffer.content.chunks(width.max(1).into());
        Text(rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>() + "\n").collect())
    }

    pub fn screen(&self) -> Text {
        self.sized(80, 24)
    }
}

pub struct Text(pub String);

impl Text {
    /// Some row holds these parts, in this order. Runs of spaces count as one.
    pub fn holds(&self, parts: &[&str]) -> bool {
        self.0.lines().any(|row| {
            let row = format!(" {} ", row.split_whitespace().collect::<Vec<_>>().join(" "));
            let after =
                |from: usize, part: &&str| Some(from + row[from..].find(part)? + part.trim_end().len());
            parts.iter().try_fold(0, after).is_some()
        })
    }

    #[track_caller]
    pub fn has(&self, parts: &[&str]) -> &Self {
        assert!(self.holds(parts), "no row has {parts:?}:\n{}", self.0);
        self
    }

    #[track_caller]
    pub fn lacks(&self, part: &str) -> &Self {
        assert!(!self.holds(&[part]), "it has {part:?}:\n{}", self.0);
        self
    }

    pub fn count(&self, symbols: impl Fn(char) -> bool) -> usize {
        self.0.chars().filter(|&symbol| symbols(symbol)).count()
    }
}

/// Runs the binary in `folder`, which also takes its state.
pub fn scrutineer(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(BINARY);
    command.args(arguments.split(' ')).current_dir(folder);
    command.env("SCRUTINEER_STATE_DIR", folder).env("SCRUTINEER_SOCKET", folder.join("watch.sock"));
    command.output().unwrap()
}

/// A synthetic recording in `run/`, whose IMU is silent from 6 to 8 s and whose LiDAR is from 14 s.
pub fn recording() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let made = scrutineer(
        folder.path(),
        "simulate --seconds 18 --fault imu_silent@6..8 --fault scan_silent@14 -o run",
    );
    assert!(made.status.success(), "{made:?}");
    folder
}
