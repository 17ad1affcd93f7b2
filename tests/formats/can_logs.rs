use std::io::Write;

use scrutineer::internals::source::recording::candump::{format_line, parse_line};
use scrutineer::internals::source::recording::{Format, Recording, identify};
use scrutineer::internals::source::{Body, FrameKind};

use crate::formats::support::*;

const ASC: &str = "\
date Mit Mär 6 03:06:13.191 pm 2024
base dec  timestamps relative
internal events logged
Begin Triggerblock Mit Mär 6 03:06:13.191 pm 2024
   0,000000 Start of measurement
   0,100000 1  256             Rx   d 2 17 255  Length = 1 BitCount = 2 ID = 256
   0,100000 1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%
   0,100000 2  256x            Tx   r
   0,050000 1  256             TxRq d 1 1
   0,050000 CANFD   1 Rx  512  Name  1 0 9 12 1 2 3 4 5 6 7 8 9 10 11 12  100 130 3000 0 0 0 0 0
   0,100000 1  ErrorFrame
End TriggerBlock
";

/// Each frame as a log line with its `at_s`, and the warnings.
pub fn read(content: impl AsRef<[u8]>) -> (Vec<String>, String) {
    let scratch = Scratch::new();
    let (events, warnings) = replay(&scratch.file("log", content), None);
    let line = |(event, frame): (&scrutineer::internals::source::Event, _)| {
        format_line(event.at_s, frame)[10..].replace(')', "")
    };
    (events.iter().zip(frames(&events)).map(line).collect(), warnings)
}

fn log_at(times: &[&str]) -> String {
    times.iter().map(|time| format!(" ({time})  can0  123   [1]  11\n")).collect()
}

fn times(log: &str) -> (Vec<f64>, String) {
    let (lines, warnings) = read(log);
    (lines.iter().map(|line| line[..8].parse().unwrap()).collect(), warnings)
}

#[test]
fn screen_formats_give_the_frame_of_the_log_format() {
    for (screen, logged) in [
        ("  can0  123   [2]  11 AB", "123#11AB"),
        (" (2024-03-06 15:06:13.191000)  can0  RX - -  123   [2]  41 42   'AB'", "123#4142"),
        (" \x1B[1m\x1B[31m can0\x1B[0m  00000123   [1]  00010001", "00000123#11"),
        ("  can0  123   [2]  AB`11", "123#11AB"),
        ("  can0  TX B -  123  [03]  01 02 03", "123##0010203"),
        ("  can0  123   [4]  remote request", "123#R"),
        ("  can0  080   [0] ", "080#"),
        ("  can0  20000004   [8]  00 10 00 00 00 00 00 00   ERRORFRAME", "20000004#0010000000000000"),
        ("(1.5) can0 123#11.22.33.44.55.66.77.88_E T", "123#1122334455667788"),
    ] {
        let (_, frame) = parse_line(screen).unwrap().unwrap();
        let line = format_line(1.5, &frame);
        assert_eq!(line, format!("(0000000001.500000) can0 {logged}"));
        assert_eq!(parse_line(&line).unwrap(), Some((Some(1.5), frame)));
    }
    for silent in ["", "  ", "\tcontroller-problem{rx-error-passive}"] {
        assert_eq!(parse_line(silent).unwrap(), None);
    }
    for bad in [
        "can0 123#1",
        "can0 123#112233445566778899",
        "can0 123 [2] 11",
        "can0 XYZ#",
        "(x) can0 123#",
        "ssh: no",
    ] {
        assert!(parse_line(bad).is_err(), "{bad}");
    }
}

#[test]
fn asc_in_german_with_decimal_ids_and_deltas() {
    let expected = [
        "0.000000 can0 100#11FF",
        "0.200000 can1 00000100#R",
        "0.300000 can0 200##00102030405060708090A0B0C",
        "0.400000 can0 20000080#0000000000000000",
    ];
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(ASC.as_bytes()).unwrap();
    for content in [ASC.into(), utf16(&ASC.replace('\n', "\r\n"), u16::to_le_bytes), packed.finish().unwrap()]
    {
        assert_eq!(read(content), (expected.map(String::from).into(), String::new()));
    }
}

#[test]
fn every_time_mode_of_candump_gives_the_same_times() {
    for mode in [
        ["1700000000.000000", "1700000000.250000", "1700000000.500000", "1700000000.600000"],
        ["000.000000", "000.250000", "000.500000", "000.600000"],
        ["000.000000", "000.250000", "000.250000", "000.100000"],
        [
            "2024-03-06 23:59:59.500000",
            "2024-03-06 23:59:59.750000",
            "2024-03-07 00:00:00.000000",
            "2024-03-07 00:00:00.100000",
        ],
    ] {
        assert_eq!(times(&log_at(&mode)), (vec![0.0, 0.25, 0.5, 0.6], String::new()), "{mode:?}");
    }
}

#[test]
fn disorder_stray_times_and_clock_steps_are_told_apart() {
    let at = |offsets: &[f64]| {
        let stamps: Vec<String> = offsets.iter().map(|offset| (1.7e9 + offset).to_string()).collect();
        times(&log_at(&stamps.iter().map(String::as_str).collect::<Vec<_>>()))
    };
    assert_eq!(at(&[0.25, 0.0, 0.5, 8.0, 8.5]), (vec![0.0, 0.25, 0.5, 8.0, 8.5], String::new()));
    for (offsets, expected, warning) in [
        (&[0.0, 500.0, 0.5, -70.0, 1.0][..], &[0.0, 0.5, 1.0][..], "stray time was skipped, 2 times"),
        (&[0.0, 0.5, -60.0, -59.5], &[0.0, 0.5, 0.5, 1.0], "stepped back"),
        (&[0.0, 0.5, 1e8, 1e8 + 0.5], &[0.0, 0.5, 0.5, 1.0], "jumped ahead"),
    ] {
        let (found, warnings) = at(offsets);
        assert_eq!(found, expected);
        assert_says(&warnings, warning);
    }
}

#[test]
fn a_damaged_or_cut_line_costs_that_line() {
    let (lines, warnings) =
        read("(1.0) can0 123#1122\n(1.1) can0 1\x1B3#zz\n(1.2) can0 123#3344\n(1.3) can0 123#55");
    assert_eq!(lines, ["0.000000 can0 123#1122", "0.200000 can0 123#3344"]);
    assert_says(&warnings, "2 times; the first: log, line 2");
    assert!(!warnings.contains('\x1B'));
}

#[test]
fn a_log_without_times_says_so() {
    let scratch = Scratch::new();
    let log = scratch.file("screen.txt", "$ candump can0\n  can0  080   [0]\n  can0  081   [0]\n");
    let recording = Recording::open(&log, None).unwrap();
    assert!(recording.has_can() && !recording.has_topics() && !recording.is_timed());
    assert_eq!(recording.map(|event| event.at_s).collect::<Vec<_>>(), [0.0, 0.0]);
    assert_says(&refusal(&made_bag("mcap"), Some(&log)), "it has no times");
}

#[test]
fn a_log_is_merged_with_a_bag_or_told_why_not() {
    let (scratch, bag) = (Scratch::new(), made_bag("mcap"));
    let merged = |stamps: &[&str]| {
        let (events, warnings) = replay(&bag, Some(&scratch.file("log", log_at(stamps))));
        let frames = events.iter().filter(|event| matches!(event.body, Body::Frame(_)));
        (frames.map(|event| event.at_s).collect::<Vec<_>>(), warnings)
    };
    assert_eq!(merged(&["1699999999.0", "1700000002.0"]), (vec![0.0, 3.0], String::new()));
    let (at_s, warnings) = merged(&["12.0", "14.0"]);
    assert_eq!(at_s, [0.0, 2.0]);
    assert_says(&warnings, "relative times");
    // The bag starts at 22:13:20 UTC, and no machine's zone is this one.
    let (at_s, warnings) = merged(&["2023-11-15 01:28:21.0", "2023-11-15 01:28:22.0"]);
    assert_eq!(at_s, [1.0, 2.0]);
    assert_says(&warnings, "time zone");
    let other_run = scratch.file("log", log_at(&["1600000000.0"]));
    assert_says(&refusal(&bag, Some(&other_run)), "the log ends at 2020-09-13 12:26:40 UTC");
    assert_says(&refusal(&bag, Some(&bag)), "is not a CAN log (candump,");
}

#[test]
fn shared_logs_equal_python_can() {
    let Some(folder) = shared("can") else { return };
    let traces = shared("field").map(|folder| files(&folder, "trc")).unwrap_or_default();
    assert_equal_python_can(&[files(&folder, "log"), files(&folder, "asc"), traces].concat());
}

#[test]
fn what_python_can_writes_is_read_as_it_reads_it() {
    let scratch = Scratch::new();
    let names = peer("make_can_logs", &[scratch.path("")]);
    let paths: Vec<_> =
        names.as_array().unwrap().iter().map(|name| scratch.path(name.as_str().unwrap())).collect();
    assert_eq!(replay(&paths[0], None).0.len(), 3000);
    assert_equal_python_can(&paths);
}

fn assert_equal_python_can(paths: &[std::path::PathBuf]) {
    for (path, theirs) in paths.iter().zip(peer("read_can_logs", paths).as_array().unwrap()) {
        assert_eq!(identify(path).unwrap(), Format::CanLog);
        let ((events, warnings), theirs) = (replay(path, None), theirs.as_array().unwrap());
        assert_eq!((events.len(), warnings.as_str()), (theirs.len(), ""), "{}", path.display());
        for ((event, frame), other) in events.iter().zip(frames(&events)).zip(theirs) {
            let at_s = other[0].as_f64().unwrap() - theirs[0][0].as_f64().unwrap();
            assert!((event.at_s - at_s).abs() < 1e-6, "{other}");
            assert_eq!(
                (frame.kind == FrameKind::Error, frame.kind == FrameKind::Remote),
                (other[1] == "error", other[1] == "remote")
            );
            if frame.kind != FrameKind::Error {
                assert!(
                    other[2] == frame.id && other[3] == frame.extended && bytes(&other[4]) == frame.data,
                    "{other}"
                );
            }
        }
    }
}
