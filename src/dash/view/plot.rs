//! Lines on a canvas. Each pen has a shape of its own, so that colour is never the only difference.

use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::widgets::canvas::{Context, Line, Points};

use super::cells::{Piece, span};
use crate::dash::look::{PLAIN, STRONG};

#[derive(Clone, Copy)]
pub struct Pen {
    /// Without one, it draws a fine line.
    pub symbol: Option<char>,
    pub colour: Color,
}

impl Pen {
    pub fn legend(self, label: &str) -> [Piece; 2] {
        let sample = self.symbol.unwrap_or('⠒').to_string().repeat(3);
        [span(sample, STRONG.fg(self.colour)), span(format!(" {label}   "), PLAIN)]
    }

    /// What is drawn later lies on top.
    fn take(self, context: &mut Context) {
        context.marker(self.symbol.map_or(Marker::Braille, Marker::Custom));
    }

    /// A `None` lifts the pen.
    pub fn line(self, context: &mut Context, points: impl IntoIterator<Item = Option<(f64, f64)>>) {
        self.take(context);
        let mut last = None;
        for point in points {
            if let Some((x2, y2)) = point {
                let (x1, y1) = last.unwrap_or((x2, y2));
                context.draw(&Line { x1, y1, x2, y2, color: self.colour });
            }
            last = point;
        }
    }

    pub fn dots(self, context: &mut Context, coords: &[(f64, f64)]) {
        self.take(context);
        context.draw(&Points { coords, color: self.colour });
    }
}
