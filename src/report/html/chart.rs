//! Lays lines out for the template to draw, so that a chart follows the page's theme and its text stays text.

use std::fmt::Write;

use serde_json::{Value, json};

/// The room for the labels, in the picture's own units.
const LEFT: f64 = 52.0;
const BELOW: f64 = 22.0;
const MARGIN: f64 = 12.0;
const OVER_TIME: [f64; 2] = [460.0, 170.0];
const FROM_ABOVE: [f64; 2] = [940.0, 480.0];
/// Anything larger is drawn as this, since the difference of two such numbers must stay finite.
const LARGEST: f64 = 1e12;

pub struct Line {
    pub label: String,
    /// A `None` lifts the pen.
    pub points: Vec<Option<[f64; 2]>>,
}

struct Frame {
    size: [f64; 2],
    ranges: [[f64; 2]; 2],
}

impl Frame {
    fn place(&self, axis: usize, value: f64) -> f64 {
        let [low, high] = self.ranges[axis];
        let share = ((value - low) / (high - low)).clamp(0.0, 1.0);
        let ends = [[LEFT, self.size[0] - MARGIN], [self.size[1] - BELOW, MARGIN]][axis];
        (10.0 * (ends[0] + share * (ends[1] - ends[0]))).round() / 10.0
    }

    fn path(&self, line: &Line) -> String {
        let (mut path, mut is_down) = (String::new(), false);
        for point in &line.points {
            if let Some([x, y]) = *point {
                // A stroke of no length shows a lone sample as a dot.
                let (verb, dot) = if is_down { ('L', "") } else { ('M', "h0") };
                let _ = write!(path, "{verb}{} {}{dot}", self.place(0, x), self.place(1, y));
            }
            is_down = point.is_some();
        }
        path
    }

    fn chart(&self, title: &str, lines: &[Line], x_unit: &str, tick_counts: [f64; 2]) -> Value {
        let [x_ticks, y_ticks] = [(0, x_unit), (1, "")].map(|(axis, unit)| {
            let ticks = ticks(self.ranges[axis], tick_counts[axis]).into_iter();
            ticks
                .map(|(at, text)| json!({"at": self.place(axis, at), "text": text + unit}))
                .collect::<Vec<_>>()
        });
        let lines: Vec<_> =
            lines.iter().map(|line| json!({"label": line.label, "path": self.path(line)})).collect();
        json!({
            "title": title, "lines": lines, "x_ticks": x_ticks, "y_ticks": y_ticks,
            "width": self.size[0], "height": self.size[1],
            "left": LEFT, "right": self.size[0] - MARGIN, "top": MARGIN, "bottom": self.size[1] - BELOW,
        })
    }
}

/// About `count` round numbers within a range, each with its label.
pub fn ticks([low, high]: [f64; 2], count: f64) -> Vec<(f64, String)> {
    let rough = (high - low) / count;
    let decade = 10f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade).find(|&step| step >= rough * 0.8);
    let step = step.unwrap_or(10.0 * decade);
    let decimals = (-step.log10() - 1e-9).ceil().clamp(0.0, 6.0) as usize;
    let values = (0..30).map(|index| ((low / step).ceil() + f64::from(index)) * step + 0.0);
    let label =
        |value: f64| if value.abs() >= 1e7 { format!("{value:.1e}") } else { format!("{value:.decimals$}") };
    values.take_while(|&value| value <= high).map(|value| (value, label(value))).collect()
}

fn extent(lines: &[Line], axis: usize) -> Option<[f64; 2]> {
    let values = lines.iter().flat_map(|line| line.points.iter().flatten());
    let values = values.map(|point| point[axis].clamp(-LARGEST, LARGEST));
    let (low, high) = (values.clone().reduce(f64::min)?, values.reduce(f64::max)?);
    let spare = (0.06 * (high - low)).max(0.01 * high.abs().min(100.0)).max(0.01);
    Some([low - spare, high + spare])
}

/// `None` if there is nothing to draw. `spoilt_s` are the times of values that were not finite.
pub fn over_time(
    title: &str,
    mut lines: Vec<Line>,
    span_s: [f64; 2],
    raised_s: Option<f64>,
    spoilt_s: &[f64],
) -> Option<Value> {
    lines.retain(|line| line.points.iter().any(Option::is_some));
    let values = extent(&lines, 1).or((!spoilt_s.is_empty()).then_some([-1.0, 1.0]))?;
    let frame = Frame { size: OVER_TIME, ranges: [[span_s[0], span_s[1].max(span_s[0] + 0.1)], values] };
    let mut chart = frame.chart(title, &lines, " s", [6.0, 4.0]);
    chart["raised"] = raised_s.map(|at_s| frame.place(0, at_s)).into();
    chart["spoilt"] = spoilt_s
        .iter()
        .map(|&at_s| format!("M{} {MARGIN}v10", frame.place(0, at_s)))
        .collect::<String>()
        .into();
    Some(chart)
}

/// With one scale on both axes, and a labelled pin at each of `pins`.
pub fn from_above(title: &str, lines: &[Line], pins: &[(String, [f64; 2])]) -> Option<Value> {
    let extents = [extent(lines, 0)?, extent(lines, 1)?];
    let room = [FROM_ABOVE[0] - LEFT - MARGIN, FROM_ABOVE[1] - BELOW - MARGIN];
    let [across, up] = [0, 1].map(|axis| (extents[axis][1] - extents[axis][0]) / room[axis]);
    let ranges = [0, 1].map(|axis| {
        let (middle, half) = ((extents[axis][0] + extents[axis][1]) / 2.0, across.max(up) * room[axis] / 2.0);
        [middle - half, middle + half]
    });
    let frame = Frame { size: FROM_ABOVE, ranges };
    let mut chart = frame.chart(title, lines, "", room.map(|room| room / 80.0));
    let pin = |(text, [x, y]): &(String, [f64; 2])| json!({"text": text, "x": frame.place(0, *x), "y": frame.place(1, *y)});
    chart["pins"] = pins.iter().map(pin).collect();
    Some(chart)
}
