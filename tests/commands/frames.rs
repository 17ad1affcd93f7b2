//! Faults of CAN ids that only their payloads and their number show, in synthetic logs and in a real car's.

use crate::commands::run::{Scratch, assert_says, roots};
use crate::synthetic_bus::{IDS, log, payload, with};

/// 20 s at 50 Hz.
const PERIOD_S: f64 = 0.02;
const COUNTS: u32 = 1000;

fn learnt() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("good.log", log(PERIOD_S, COUNTS, with("", 0, 0)));
    scratch.run("learn good.log -o car.toml");
    scratch
}

#[test]
fn counters_and_checksums_are_learnt_and_each_fault_is_named_with_or_without_the_profile() {
    let scratch = learnt();
    assert_says(&scratch.read("car.toml"), &["bits = 4, start_bit = 0", "\"sum\"", "\"xor\"", "\"crc8\""]);
    assert_eq!(scratch.report("replay good.log --profile car.toml")["faults"].as_array().unwrap().len(), 0);
    let rows = [
        ("hung", "counter_stuck", "error", 1.0),
        ("checksum", "bad_checksum", "error", 1.0),
        ("doubled", "frames_doubled", "error", 2.5),
        ("thinned", "frames_lost", "warn", 3.5),
    ];
    for (id, (fault, kind, severity, within_s)) in IDS.into_iter().flat_map(|id| rows.map(|row| (id, row))) {
        scratch.write("bad.log", log(PERIOD_S, COUNTS, with(fault, id, COUNTS / 2)));
        for profile in ["", "--profile car.toml"] {
            let faults = scratch.report(&format!("replay bad.log {profile}"))["faults"].clone();
            let [found] = &faults.as_array().unwrap()[..] else { panic!("{fault} {id:X}: {faults}") };
            assert_eq!([&found["kind"], &found["severity"]], [kind, severity]);
            assert_eq!(found["subject"], format!("can:0x{id:X}"));
            assert!((10.0..10.0 + within_s).contains(&found["raised_s"].as_f64().unwrap()), "{found}");
        }
    }
}

#[test]
fn wheels_that_turn_alike_are_no_checksum() {
    let scratch = Scratch::new();
    let wheels = |_, count: u32| {
        let speed = (count * 7 % 200) as u8;
        vec![vec![speed, speed, speed, speed + u8::from(count > 500)]]
    };
    scratch.write("wheels.log", log(PERIOD_S, COUNTS, wheels));
    assert_eq!(roots(&scratch.report("replay wheels.log")), []);
}

#[test]
fn ids_that_stop_together_or_never_come_are_one_fault() {
    let scratch = learnt();
    for from in [0, COUNTS / 2] {
        let cut = |id, count| Vec::from_iter((id == IDS[0] || count < from).then(|| payload(id, count)));
        scratch.write("cut.log", log(PERIOD_S, COUNTS, cut));
        let report = scratch.report("replay cut.log --profile car.toml");
        assert_eq!(roots(&report), [("can:0x200", "silent")]);
        assert_says(report["faults"][0]["message"].as_str().unwrap(), &["can:0x300"]);
    }
    assert_eq!(roots(&scratch.report("replay cut.log")), [("can:0x200", "silent")]);
    let apart = |id, count| Vec::from_iter((id == IDS[0] || count < id).then(|| payload(id, count)));
    scratch.write("apart.log", log(PERIOD_S, COUNTS, apart));
    assert_eq!(roots(&scratch.report("replay apart.log")).len(), 2);
}

#[test]
fn a_fault_that_comes_back_is_one_entry_and_can_be_silenced_with_a_reason() {
    let scratch = learnt();
    let loose = |id, count| Vec::from_iter((id != IDS[1] || count % 300 < 250).then(|| payload(id, count)));
    scratch.write("loose.log", log(PERIOD_S, COUNTS, loose));
    let report = scratch.report("replay loose.log --profile car.toml");
    let [fault] = &report["faults"].as_array().unwrap()[..] else { panic!("{report}") };
    let times =
        fault["times"].as_array().unwrap().iter().map(|time| time["raised_s"].as_f64().unwrap().floor());
    assert_eq!((fault["count"].as_u64(), times.collect::<Vec<_>>()), (Some(3), vec![5.0, 11.0, 17.0]));
    assert_says(
        &scratch.run("replay loose.log --profile car.toml").stdout,
        &["1 ERROR", "3 times, at 5.5, 11.5, 17.5 s"],
    );

    let silence = |keys: &str| scratch.write("quiet.toml", scratch.read("car.toml") + "[[silence]]\n" + keys);
    silence("kind = 'silent'\nsubject = 'can:0x200'\nreason = 'it sleeps <often>'");
    let report = scratch.report("replay loose.log --profile quiet.toml --strict --html page.html");
    assert_eq!((&report["exit_code"], &report["silenced"][0]["fault"]["count"]), (&0.into(), &3.into()));
    assert_says(
        &scratch.run("replay loose.log --profile quiet.toml").stdout,
        &["is silenced: it sleeps <often>"],
    );
    assert_says(&scratch.read("page.html"), &["it sleeps &lt;often&gt;", "3 by timing and content"]);
    silence("subject = 'can:0x300'\nreason = 'another'");
    assert_eq!(roots(&scratch.report("replay loose.log --profile quiet.toml")), [("can:0x200", "silent")]);
    for (keys, refusal) in [
        ("kind = 'silnt'\nreason = 'x'", "did you mean `silent`"),
        ("subject = 'can:0x201'\nreason = 'x'", "no subject of this profile"),
        ("kind = 'silent'\nreason = ' '", "say why"),
        ("kind = 'stop_failed'\nreason = 'x'", "cannot be silenced"),
    ] {
        silence(keys);
        assert_says(&scratch.refusal("replay loose.log --profile quiet.toml"), &["quiet.toml", refusal]);
    }
}

#[test]
fn a_limit_can_be_set_for_one_id() {
    let scratch = learnt();
    scratch.write("thin.log", log(PERIOD_S, COUNTS, with("thinned", 0x200, 0)));
    for (table, faults) in [("frames", 0), ("'can:0x200'", 0), ("'can:0x100'", 1)] {
        scratch.write("own.toml", scratch.read("car.toml") + &format!("[limits.{table}]\nlost_percent = 40"));
        let report = scratch.report("replay thin.log --profile own.toml");
        assert_eq!(report["faults"].as_array().unwrap().len(), faults, "{table}");
    }
    scratch.write("own.toml", scratch.read("car.toml") + "[limits.'can:0x200']\nblack_level = 3");
    assert_says(
        &scratch.refusal("replay thin.log --profile own.toml"),
        &["`black_level` is no limit of can:0x200"],
    );
}

#[test]
fn an_id_is_watched_from_when_it_is_steady() {
    let scratch = Scratch::new();
    for (end, expected) in [(2000, vec![]), (1700, vec![("can:0x200", "silent")])] {
        let is_on = |count| count < 20 || (900..end).contains(&count);
        let late = |id, count| Vec::from_iter((id != IDS[1] || is_on(count)).then(|| payload(id, count)));
        scratch.write("late.log", log(PERIOD_S, 2000, late));
        assert_eq!(roots(&scratch.report("replay late.log")), expected);
    }
}

#[test]
fn a_recording_in_which_nothing_is_judged_does_not_pass() {
    let scratch = Scratch::new();
    scratch.write("events.log", "(1.0) can0 100#00\n(1.3) can0 101#00\n(9.0) can0 100#01\n");
    let report = scratch.report("replay events.log");
    assert_eq!((&report["ready"], &report["exit_code"]), (&false.into(), &8.into()));
    let watched = &report["signals"][0]["watched"];
    assert_eq!([&watched["timing"], &watched["content"]], [false, false]);
    assert_says(watched["why"].as_str().unwrap(), &["no steady rate", "no DBC"]);
    assert_says(&scratch.run("replay events.log").stdout, &["NOT JUDGED", "2 not at all"]);
}

#[test]
fn a_profile_learnt_from_a_part_of_a_real_drive_passes_the_rest_and_names_an_absent_ecu() {
    let scratch = Scratch::new();
    if !scratch.has_data() {
        return;
    }
    let drive = scratch.read("data/can/car/can_sample.log");
    let lines: Vec<_> = drive.lines().collect();
    let (first, rest) = lines.split_at(lines.len() / 3);
    scratch.write("first.log", first.join("\n"));
    scratch.write("rest.log", rest.join("\n"));
    scratch.run("learn first.log -o car.toml");
    let report = scratch.report("replay rest.log --profile car.toml");
    assert_eq!((roots(&report), &report["exit_code"]), (vec![], &0.into()));
    let timed =
        report["signals"].as_array().unwrap().iter().filter(|signal| signal["watched"]["timing"] == true);
    let absent: Vec<_> = timed.take(3).map(|signal| signal["subject"].as_str().unwrap()).collect();
    let is_absent =
        |line: &str| absent.iter().any(|id| line.contains(&format!(" {}#", &id["can:0x".len()..])));
    scratch
        .write("less.log", Vec::from_iter(rest.iter().copied().filter(|line| !is_absent(line))).join("\n"));
    let report = scratch.report("replay less.log --profile car.toml");
    assert_eq!(roots(&report).len(), 1);
    assert_says(&report["faults"].to_string(), &absent);
}

#[test]
fn a_log_without_times_is_not_said_to_be_judged_by_timing() {
    let scratch = Scratch::new();
    scratch.write("screen.log", "  can0  5DC   [8]  00 00 00 00 00 00 64 00\n".repeat(50));
    let report = scratch.report("replay screen.log --profile ap4");
    assert_eq!(report["signals"][0]["watched"]["timing"], false);
    assert_says(&report["notes"].to_string(), &["no times", "holds no topics"]);
}
