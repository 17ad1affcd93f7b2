//! Runs the program, and reads what it wrote.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
use yaml_rust2::YamlLoader;

/// A recording among the shared data, if they are there.
pub fn shared(name: &str) -> Option<String> {
    let path: PathBuf = [env!("CARGO_MANIFEST_DIR"), "../shared/data", name].iter().collect();
    if !path.exists() {
        println!("skipped: there is no {}", path.display());
    }
    path.exists().then(|| path.display().to_string())
}

pub fn run(folder: &Path, args: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_scrutineer")).current_dir(folder).args(args).output().unwrap()
}

pub fn succeed(folder: &Path, args: &[&str]) -> String {
    let output = run(folder, args);
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{args:?}: {stdout}{stderr}");
    stdout.into_owned()
}

pub fn json(folder: &Path, args: &[&str]) -> Value {
    serde_json::from_str(&succeed(folder, &[args, &["--format", "json"]].concat())).unwrap()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// A map, read by the rules of Nav2's map server.
pub struct NavMap {
    resolution_m: f64,
    origin: [f64; 2],
    width: usize,
    /// From the bottom row up: 100 is occupied, 0 free and -1 unknown.
    cells: Vec<i8>,
}

impl NavMap {
    pub fn load(folder: &Path) -> Self {
        let yaml = &YamlLoader::load_from_str(&std::fs::read_to_string(folder.join("map.yaml")).unwrap())
            .unwrap()[0];
        assert_eq!((yaml["mode"].as_str(), yaml["negate"].as_i64()), (Some("trinary"), Some(0)));
        let origin: Vec<f64> =
            yaml["origin"].as_vec().unwrap().iter().map(|part| part.as_f64().unwrap()).collect();
        let [x, y, 0.0] = origin[..] else { panic!("the origin is {origin:?}") };
        let [resolution_m, free, occupied] =
            ["resolution", "free_thresh", "occupied_thresh"].map(|key| yaml[key].as_f64().unwrap());

        let image = std::fs::read(folder.join(yaml["image"].as_str().unwrap())).unwrap();
        let parts: Vec<&[u8]> = image.splitn(5, u8::is_ascii_whitespace).collect();
        assert_eq!([parts[0], parts[3]], [&b"P5"[..], b"255"]);
        let [width, height] =
            [parts[1], parts[2]].map(|word| str::from_utf8(word).unwrap().parse::<usize>().unwrap());
        assert_eq!(parts[4].len(), width * height);
        let cell = |&shade: &u8| match 1.0 - f64::from(shade) / 255.0 {
            occupancy if occupancy > occupied => 100,
            occupancy if occupancy < free => 0,
            _ => -1,
        };
        Self {
            resolution_m,
            origin: [x, y],
            width,
            cells: parts[4].chunks(width).rev().flatten().map(cell).collect(),
        }
    }

    pub fn at(&self, x: f64, y: f64) -> i8 {
        let [column, row] =
            [x - self.origin[0], y - self.origin[1]].map(|metres| (metres / self.resolution_m) as usize);
        self.cells[row * self.width + column]
    }

    /// The centres of the occupied cells.
    pub fn walls(&self) -> impl Iterator<Item = [f64; 2]> {
        (0..self.cells.len()).filter(|&index| self.cells[index] == 100).map(|index| {
            let cell = [index % self.width, index / self.width];
            [0, 1].map(|axis| self.origin[axis] + (cell[axis] as f64 + 0.5) * self.resolution_m)
        })
    }
}
