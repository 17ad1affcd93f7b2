//! Colours that read on light and dark themes alike, and what is left of a picture without colour or Unicode.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};

// From the fixed 256, which no theme redefines. Each has a contrast of about 4 or more on both black and white.
pub const GREEN: Color = Color::Indexed(28);
pub const RED: Color = Color::Indexed(160);
pub const BLUE: Color = Color::Indexed(32);
pub const ORANGE: Color = Color::Indexed(166);
pub const GREY: Color = Color::Indexed(243);
const WHITE: Color = Color::Indexed(231);

pub const PLAIN: Style = Style::new();
pub const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
pub const FAINT: Style = Style::new().fg(GREY);
pub const INVERSE: Style = STRONG.add_modifier(Modifier::REVERSED);
pub const GOOD: Style = STRONG.fg(GREEN);

// Filled, so that they owe nothing to the theme.
pub const ON_GOOD: Style = STRONG.fg(WHITE).bg(GREEN);
pub const ON_CAUTION: Style = STRONG.fg(Color::Indexed(16)).bg(Color::Indexed(220));
pub const ON_BAD: Style = STRONG.fg(WHITE).bg(RED);
pub const ON_BUSY: Style = STRONG.fg(WHITE).bg(Color::Indexed(25));
pub const ON_UNKNOWN: Style = STRONG.fg(WHITE).bg(Color::Indexed(90));

#[derive(Clone, Copy)]
pub struct Look {
    pub colour: bool,
    pub unicode: bool,
}

impl Look {
    pub fn from_environment(ascii: bool) -> Self {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(variable).unwrap_or_default();
        Self {
            colour: variable("NO_COLOR").is_none(),
            unicode: !ascii && locale.to_lowercase().replace('-', "").contains("utf8"),
        }
    }

    /// Takes from a finished picture what the terminal cannot show, so that no view can forget to.
    pub fn reduce(self, buffer: &mut Buffer) {
        for cell in &mut buffer.content {
            if !self.colour {
                if cell.bg != Color::Reset {
                    cell.modifier |= Modifier::REVERSED;
                }
                (cell.fg, cell.bg) = (Color::Reset, Color::Reset);
            }
            if !self.unicode && !cell.symbol().is_ascii() {
                cell.set_char(cell.symbol().chars().next().map_or('?', ascii));
            }
        }
    }
}

fn ascii(symbol: char) -> char {
    match symbol {
        '─' | '▃' | '▄' | '·' => '-',
        '│' | '┤' => '|',
        '┌' | '┐' | '┘' | '├' => '+',
        '└' => '`',
        '▁' => '_',
        '▂' | '•' => '.',
        '▅' | '▆' => '=',
        '▇' | '█' | '■' => '#',
        '…' => '~',
        '↑' => '^',
        '↓' => 'v',
        '→' => '>',
        '←' => '<',
        '↗' | '↙' => '/',
        '↖' | '↘' => '\\',
        '°' | '\u{2800}' => ' ',
        '\u{2801}'..='\u{28FF}' => '*',
        _ => '?',
    }
}
