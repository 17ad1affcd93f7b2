//! The help, and the question before a sweep.

use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Rect};
use ratatui::widgets::{Block, Clear, Widget};

use super::cells::{Sheet, column, span};
use crate::dash::App;
use crate::dash::app::Overlay;
use crate::dash::look::{INVERSE, ON_CAUTION, PLAIN, STRONG};

const WIDTH: u16 = 72;

const LIVE_KEYS: [(&str, &str); 4] = [
    ("c", "run the check again; this moves nothing"),
    ("s", "sweep the steering; it asks first"),
    ("a", "acknowledge a stop, once its cause has cleared"),
    ("m", "mark this moment, and save the black box"),
];
const PLAYER_KEYS: [(&str, &str); 4] = [
    ("space", "pause, or play on"),
    ("n", "jump to the next fault"),
    ("+ -", "play faster or slower"),
    ("r", "play from the start"),
];
const KEYS: [(&str, &str); 4] = [
    ("1 to 8, Tab", "choose a view"),
    ("↑ ↓ PgUp PgDn", "scroll"),
    ("Enter", "unfold consequences and reports, or fold them"),
    ("q, Esc, Ctrl-C", "quit; a running watchdog carries on"),
];

pub fn draw(area: Rect, buffer: &mut Buffer, app: &App) {
    let Some(overlay) = app.overlay else { return };
    let width = WIDTH.min(area.width);
    let mut sheet = Sheet::new(width.saturating_sub(4));
    let title = match overlay {
        Overlay::Help => {
            let own = if app.is_recording() { PLAYER_KEYS } else { LIVE_KEYS };
            for keys in [own, KEYS] {
                keys.iter().for_each(|(key, what)| sheet.wrap([column(key, 16, STRONG)], what, PLAIN));
                sheet.gap();
            }
            sheet.wrap(
                [],
                "If the clock below stands still, so does your ssh link. Then trust nothing here.",
                PLAIN,
            );
            span(" Keys ", INVERSE)
        }
        Overlay::ConfirmSweep => {
            sheet.gap();
            sheet.wrap([], "The wheels will turn fully left and right. Keep hands and feet clear.", STRONG);
            sheet.gap();
            sheet.wrap(
                [],
                "It begins only once the vehicle is proven to stand still, with nobody else in command.",
                PLAIN,
            );
            sheet.gap();
            sheet.row([span(" y ", INVERSE), span(" sweeps. Any other key cancels.", PLAIN)]);
            span(" Sweep the steering? ", ON_CAUTION)
        }
    };
    // Low on the screen, where it leaves the verdict in sight.
    let height = (sheet.height() + 2).min(area.height);
    let top = (area.height * 2 / 3).saturating_sub(height / 2).min((area.height - height).saturating_sub(1));
    let place = Rect::new(area.x + (area.width - width) / 2, area.y + top, width, height);
    Clear.render(Rect { x: area.x, width: area.width, ..place }, buffer);
    Block::bordered().title(title).render(place, buffer);
    sheet.draw(place.inner(Margin::new(2, 1)), buffer);
}
