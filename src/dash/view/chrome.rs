//! The rows above and below every panel: the tabs, the keys, and a pulse that shows that the picture lives.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::cells::{Piece, blank, clipped, meter, span};
use crate::dash::App;
use crate::dash::app::PANELS;
use crate::dash::feed::{Picture, Playback};
use crate::dash::look::{INVERSE, ON_BUSY, ON_CAUTION, PLAIN, STRONG};

/// Narrower than this, only the chosen tab has its name.
const NAMED_TABS_COLUMNS: u16 = 76;

pub fn tabs(area: Rect, buffer: &mut Buffer, app: &App) {
    let tabs = PANELS.iter().zip(1..).flat_map(|(&(panel, name), key)| match panel == app.panel {
        true => vec![span(format!("[{key} {name}]"), INVERSE)],
        false if area.width < NAMED_TABS_COLUMNS => vec![span(format!(" {key} "), STRONG)],
        false => vec![span(format!(" {key}"), STRONG), span(format!(" {name} "), PLAIN)],
    });
    Line::from_iter(tabs).render(area, buffer);
}

pub fn footer(area: Rect, buffer: &mut Buffer, app: &App) {
    let pulse =
        Line::from_iter(app.picture.iter().flat_map(|picture| pulse(picture, app.pictures, area.width)));
    if let Some((_, answer)) = &app.notice {
        let (text, style) = match answer {
            Ok(text) => (format!(" Done: {text}"), ON_BUSY),
            Err(text) => (format!(" Refused: {text}"), ON_CAUTION),
        };
        buffer.set_style(area, style);
        return clipped(&text, area.width.into(), style).render(area, buffer);
    }
    let own: &[_] = match &app.picture {
        None => &[],
        Some(_) if app.is_recording() => &[("space", "pause"), ("n", "next fault"), ("+-", "speed")],
        Some(_) => &[("c", "check"), ("s", "sweep"), ("a", "acknowledge"), ("m", "mark")],
    };
    let always = [("?", "help"), ("q", "quit")];
    let keys = |own: &[(&str, &str)]| {
        let pieces =
            |(key, what): &(&str, &str)| [blank(1), span(key, STRONG), span(format!(" {what} "), PLAIN)];
        Line::from_iter(own.iter().chain(&always).flat_map(pieces))
    };
    let mut choices = (0..=own.len()).rev().map(|count| keys(&own[..count]));
    let fitting = choices.find(|keys| keys.width() + pulse.width() <= area.width.into());
    fitting.unwrap_or_default().render(area, buffer);
    pulse.right_aligned().render(area, buffer);
}

fn pulse(picture: &Picture, pictures: usize, width: u16) -> Vec<Piece> {
    let seconds = picture.snapshot.report.seconds;
    let Some(Playback { speed, progress, is_paused, is_seeking, has_ended }) = picture.playback else {
        let whole = seconds as u64;
        let clock = format!("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
        let arming = if picture.snapshot.armed { "armed" } else { "not armed" };
        return vec![span(format!("{arming}  {clock} {} ", ['|', '/', '-', '\\'][pictures % 4]), PLAIN)];
    };
    let motion = match () {
        () if has_ended => "END".into(),
        () if is_seeking => "SEEKING".into(),
        () if is_paused => "PAUSED".into(),
        () => format!("{speed}x"),
    };
    let bar = if width >= 100 { meter(progress, 12) + " " } else { String::new() };
    vec![
        span(format!(" {motion} "), INVERSE),
        span(format!(" {seconds:.1} s {bar}{:.0} % ", 100.0 * progress), PLAIN),
    ]
}
