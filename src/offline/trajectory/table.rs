//! A path in a TUM or EuRoC file, or in a table with usual column names.

use std::f64::consts::TAU;

use anyhow::{Context, Result, bail, ensure};
use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector2, Vector3};

use super::poses::{Choice, Trajectory};
use crate::formats::text::Table;
use crate::formats::text::columns::{self, Column, METRES, RADIANS};

const YAW: &[&str] =
    &["yaw", "theta", "heading", "psi", "trueyaw", "truetheta", "gtyaw", "gttheta", "yawtrue", "thetatrue"];

pub fn read(table: &Table, choice: Choice, notes: &mut Vec<String>) -> Result<Trajectory> {
    // A comment above a TUM file may have as many words as the file has columns.
    let is_named = |table: &Table| {
        axis(table, "x").is_ok_and(|x| x.is_some()) || columns::times_s(table).is_ok_and(|t| t.is_some())
    };
    if table.names.is_empty() || (table.names.len() == 8 && !is_named(table)) {
        let usual =
            with_usual_names(table, choice.is_plan).and_then(|table| read_named(&table, choice, notes));
        // A column's number may be meant for another table than this TUM file.
        if usual.is_ok() || columns::named(table).iter().all(|column| column.alias.is_none()) {
            return usual;
        }
    }
    read_named(table, choice, notes)
}

fn read_named(table: &Table, choice: Choice, notes: &mut Vec<String>) -> Result<Trajectory> {
    let lacks = |what: &str, name| format!("it has no column {what}; {}", columns::advice(table, name));
    let counted = choice.is_plan.then(|| (0..table.rows.len()).map(|row| row as f64).collect());
    let times_s = counted.or(columns::times_s(table)?).with_context(|| lacks("`t` or `time`", "t"))?;
    let planar = |name| axis(table, name)?.with_context(|| lacks("`x` and `y`, or `px` and `py`", name));
    let (x, y) = (planar("x")?, planar("y")?);
    let z = axis(table, "z")?;
    let positions: Vec<_> =
        (0..x.len()).map(|row| Vector3::new(x[row], y[row], z.as_ref().map_or(0.0, |z| z[row]))).collect();

    let rotations = match (quaternions(table)?, columns::find(table, YAW, RADIANS)?) {
        (Some(rotations), _) => Some(rotations),
        (None, Some(yaw)) => {
            let unit = yaw_unit(&yaw, &positions, notes);
            Some(
                yaw.values
                    .iter()
                    .map(|yaw| UnitQuaternion::from_euler_angles(0.0, 0.0, yaw * unit))
                    .collect(),
            )
        }
        (None, None) => None,
    };
    let rotation =
        |row: usize| rotations.as_ref().map_or(UnitQuaternion::identity(), |all: &Vec<_>| all[row]);
    let path = Trajectory::new(
        (0..x.len()).map(|row| (times_s[row], Isometry3::from_parts(positions[row].into(), rotation(row)))),
    );
    let lost = x.len() - path.poses().len();
    if lost > 0 {
        notes.push(format!("{lost} of {} rows are incomplete or repeat a time, and are left out", x.len()));
    }
    Ok(Trajectory { has_yaw: rotations.is_some(), ..path })
}

fn with_usual_names(table: &Table, is_plan: bool) -> Result<Table> {
    let names = match table.rows[0].cells.len() {
        8 => "t x y z qx qy qz qw",
        17 => "t x y z qw qx qy qz vx vy vz bwx bwy bwz bax bay baz",
        2 if is_plan => "x y",
        width => bail!(
            "it has {width} columns and no header; TUM has 8, KITTI 12 and EuRoC 17, and any other table needs names such as `t x y yaw`, \
             in the file or as in `--column t=1`"
        ),
    };
    Ok(Table { names: names.split(' ').map(String::from).collect(), aliases: Vec::new(), ..table.clone() })
}

fn axis(table: &Table, axis: &str) -> Result<Option<Vec<f64>>> {
    let prefixes = [
        "",
        "p",
        "t",
        "pos",
        "prsr",
        "position",
        "true",
        "gt",
        "poseposition",
        "poseposeposition",
        "fieldposeposeposition",
    ];
    let names: Vec<String> =
        prefixes.iter().map(|prefix| format!("{prefix}{axis}")).chain([format!("{axis}true")]).collect();
    columns::values(table, &names.iter().map(String::as_str).collect::<Vec<_>>(), METRES)
}

fn quaternions(table: &Table) -> Result<Option<Vec<UnitQuaternion<f64>>>> {
    let part = |axis: &str| {
        let prefixes =
            ["q", "qrs", "orientation", "poseorientation", "poseposeorientation", "fieldposeposeorientation"];
        let names = prefixes.map(|prefix| format!("{prefix}{axis}"));
        columns::values(table, &names.each_ref().map(String::as_str), &[])
    };
    let (Some(k), Some(w)) = (part("z")?, part("w")?) else { return Ok(None) };
    let (i, j) = (part("x")?, part("y")?);
    let or_zero = |part: &Option<Vec<f64>>, row: usize| part.as_ref().map_or(0.0, |all| all[row]);
    let raw: Vec<_> =
        (0..w.len()).map(|row| Quaternion::new(w[row], or_zero(&i, row), or_zero(&j, row), k[row])).collect();
    if raw.iter().all(|quaternion| quaternion.norm() == 0.0) {
        return Ok(None);
    }
    let odd: Vec<usize> = (0..raw.len()).filter(|&row| (raw[row].norm() - 1.0).abs() > 0.1).collect();
    ensure!(
        odd.len() * 2 < raw.len(),
        "line {} has no unit quaternion where `qx qy qz qw` should be",
        table.rows[odd[0]].line
    );
    Ok(Some(raw.into_iter().map(UnitQuaternion::from_quaternion).collect()))
}

/// A yaw beyond a full turn is in degrees, or unwrapped: whichever follows the direction of travel.
fn yaw_unit(yaw: &Column, positions: &[Vector3<f64>], notes: &mut Vec<String>) -> f64 {
    if yaw.has_unit || !yaw.values.iter().any(|yaw| yaw.abs() > TAU + 0.01) {
        return 1.0;
    }
    let agreement = |unit: f64| {
        let pulls = positions.windows(2).zip(&yaw.values).map(|(pair, yaw)| {
            let moved = (pair[1] - pair[0]).xy();
            // Doubled, so that reversing agrees too.
            let (sin, cos) = (2.0 * (moved.y.atan2(moved.x) - yaw * unit)).sin_cos();
            Vector2::new(cos, sin) * moved.norm()
        });
        pulls.filter(|pull| pull.norm().is_finite()).sum::<Vector2<f64>>().norm()
    };
    let degree = 1_f64.to_radians();
    if agreement(degree) <= agreement(1.0) {
        return 1.0;
    }
    notes.push("a yaw without a unit follows its path only as degrees, and is read so".into());
    degree
}
