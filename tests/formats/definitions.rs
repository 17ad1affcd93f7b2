use std::collections::BTreeMap;

use scrutineer::internals::signal::definition::{Definition, standard};
use scrutineer::internals::signal::message::{self, AckermannDriveStamped};
use scrutineer::internals::source::Topic;

use crate::formats::support::{assert_says, bytes, peer, topic};

const CUSTOM: &str = "\
# A comment = no constant
uint8 IDLE=0
string NAME = \"a # b\"
Header header
string<=8 label \"a=b\"
Wheel[<=4] wheels
int16[2] offsets [1, 2]
bool armed
================================================================================
MSG: demo/Wheel
int8 slip
float64 speed 0.5
";

fn of(type_name: &str) -> Definition {
    Definition::of(&topic("/t", type_name)).unwrap()
}

fn settings(values: &[(&str, f64)]) -> BTreeMap<String, f64> {
    values.iter().map(|&(path, value)| (path.to_owned(), value)).collect()
}

#[test]
fn standard_types_and_their_values_equal_those_of_rosbags() {
    let table = concat!(env!("CARGO_MANIFEST_DIR"), "/src/formats/definition/standard.txt");
    let cases = peer("sample_messages", &[table]);
    assert!(cases.as_array().unwrap().len() > 200);
    for case in cases.as_array().unwrap() {
        let (name, cdr) = (case[0].as_str().unwrap(), bytes(&case[2]));
        let definition = of(name);
        assert_eq!(definition, Definition::parse(name, case[1].as_str().unwrap()).unwrap());
        assert!(definition.fits(&cdr), "{name}");
        if name == "std_msgs/msg/Empty" {
            continue;
        }
        let expected: BTreeMap<String, f64> = serde_json::from_value(case[3].clone()).unwrap();
        assert_eq!(BTreeMap::from_iter(definition.leaves(&cdr)), expected, "{name}");
        for (path, &value) in &expected {
            assert_eq!(definition.field(path).unwrap().read(&cdr), Some(value), "{name} {path}");
        }
        assert_eq!(BTreeMap::from_iter(definition.leaves(&definition.encode(&expected).unwrap())), expected);
    }
}

#[test]
fn an_encoded_command_is_what_the_wire_type_reads() {
    let cdr = of(message::ACKERMANN).encode(&settings(&[("drive.speed", 1.5)])).unwrap();
    assert_eq!(cdr, message::encode(&AckermannDriveStamped { speed: 1.5, ..Default::default() }));
}

#[test]
fn a_custom_type_is_read_by_its_text() {
    let custom =
        Topic { type_name: "demo/msg/Car".into(), definition: Some(CUSTOM.into()), ..Topic::default() };
    let definition = Definition::of(&custom).unwrap();
    let cdr = definition.encode(&settings(&[("wheels[1].speed", 2.5), ("armed", 1.0)])).unwrap();
    let read = |path, cdr| definition.field(path).unwrap().read(cdr);
    assert_eq!(read("wheels[1].speed", &cdr), Some(2.5));
    assert_eq!(read("wheels[2].speed", &cdr), None);
    assert_eq!(read("armed", &cdr), Some(1.0));
    assert_eq!(read("armed", &cdr[..cdr.len() - 1]), None);
    assert!(definition.has_header() && !of(message::TWIST).has_header());
    assert!(standard("demo/msg/Car").is_none());
}

#[test]
fn a_wrong_path_or_value_says_what_is_right() {
    let definition = Definition::parse("demo/msg/Car", CUSTOM).unwrap();
    for (path, value, advice) in [
        ("wheels[0].sped", 0.0, "did you mean `speed`"),
        ("offsets", 0.0, "write `offsets[0]`"),
        ("offsets[2]", 0.0, "has 2 elements"),
        ("header.stamp", 0.0, "sec, nanosec"),
        ("label", 0.0, "string"),
        ("wheels[0].slip", 128.0, "from -128 to 127"),
        ("armed", 0.5, "whole numbers"),
        ("wheels[4000000000].slip", 0.0, "limit"),
    ] {
        assert_says(&format!("{:#}", definition.encode(&settings(&[(path, value)])).unwrap_err()), advice);
    }
}
