//! Takes over the terminal, and gives it back on every way out, a panic too.

use std::fs::File;
use std::io::{self, IsTerminal, Seek, Stdout};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::terminal::{
    EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use ratatui::crossterm::{cursor, execute};
use ratatui::{Frame, Terminal};

/// Set while the terminal is ours. A panic hook can reach nothing but a static.
static TAKEN: Mutex<Option<Taken>> = Mutex::new(None);

struct Taken {
    /// The real stderr, and the file that collects warnings meanwhile, as they would tear the picture.
    held_logs: Option<(OwnedFd, File)>,
}

pub struct Screen {
    /// Its own `drop` panics when the terminal has hung up.
    terminal: std::mem::ManuallyDrop<Terminal<CrosstermBackend<Stdout>>>,
}

impl Screen {
    pub fn enter() -> Result<Self> {
        let terminal =
            Terminal::new(CrosstermBackend::new(io::stdout())).context("cannot use the terminal")?;
        let usual_hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            give_back();
            usual_hook(panic);
        }));
        *TAKEN.lock().unwrap_or_else(PoisonError::into_inner) = Some(Taken { held_logs: hold_logs() });
        let screen = Self { terminal: std::mem::ManuallyDrop::new(terminal) };
        enable_raw_mode()
            .and_then(|()| execute!(io::stdout(), EnterAlternateScreen))
            .context("cannot use the terminal")?;
        Ok(screen)
    }

    /// Draws nothing once a panic on another thread has given the terminal back.
    pub fn draw(&mut self, paint: impl FnOnce(&mut Frame)) -> io::Result<()> {
        if TAKEN.lock().is_ok_and(|taken| taken.is_some()) {
            self.terminal.draw(paint)?;
        }
        Ok(())
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
    }
}

fn hold_logs() -> Option<(OwnedFd, File)> {
    let stderr = Some(io::stderr()).filter(IsTerminal::is_terminal)?;
    let (real, file) = (stderr.as_fd().try_clone_to_owned().ok()?, tempfile::tempfile().ok()?);
    nix::unistd::dup2_stderr(&file).ok()?;
    Some((real, file))
}

fn give_back() {
    let Some(taken) = TAKEN.lock().unwrap_or_else(PoisonError::into_inner).take() else { return };
    let _ = disable_raw_mode();
    let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
    if let Some((real, mut file)) = taken.held_logs
        && nix::unistd::dup2_stderr(real).is_ok()
    {
        let _ = file.rewind().and_then(|()| io::copy(&mut file, &mut io::stderr()));
    }
}
