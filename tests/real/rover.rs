//! Failures from the field, on a rover that scrutineer knows only from what `learn` wrote.

use std::process::Command;
use std::sync::OnceLock;

use nix::sys::signal::Signal;

use crate::real::bed::{
    CHECKOUT, Process, SCRUTINEER, Scene, Verdict, Watch, eventually, succeed, wait_until,
};

const OPTIONS: &str = "--ros-local --skip host";
const DRIVE_TOPIC: &str = "/diff_drive_controller/cmd_vel";

pub fn learn(scene: &Scene) -> String {
    // Or it would learn the containers of the tests that run beside it.
    let mut command = scene.command(SCRUTINEER);
    succeed(command.env("DOCKER_HOST", "unix:///nonexistent").args([
        "learn",
        "--ros-local",
        "-o",
        "profile.toml",
    ]));
    scene.read("profile.toml")
}

/// Learnt once, from the healthy rover as it stands.
fn learnt() -> &'static str {
    static PROFILE: OnceLock<String> = OnceLock::new();
    PROFILE.get_or_init(|| {
        let scene = Scene::new();
        let _rover = scene.rover(&[]);
        learn(&scene)
    })
}

pub fn scene() -> Scene {
    let scene = Scene::new();
    scene.write("profile.toml", learnt());
    scene
}

/// The learnt deadlines are those of a real vehicle, which a loaded machine sometimes misses. So it tries again.
#[track_caller]
pub fn check(scene: &Scene, causes: &[&str]) -> Verdict {
    eventually(|| scene.check(OPTIONS).with_causes(causes))
}

pub fn ready_watch<'a>(scene: &'a Scene, options: &str) -> Watch<'a> {
    let watch = Watch::start(scene, &mut scene.scrutineer(&format!("watch {OPTIONS} {options}")));
    watch.expect(&[]);
    watch
}

/// The message and the remedy of the fault that stands with this kind and subject.
pub fn standing(verdict: &Verdict, name: &str) -> Option<String> {
    let (kind, subject) = name.split_once(' ').unwrap();
    let mut faults = verdict.list("faults").filter(|fault| fault["cleared_s"].is_null());
    let fault = faults.find(|fault| fault["kind"] == kind && fault["subject"] == subject)?;
    Some(format!("{} {}", fault["message"], fault["remedy"]))
}

/// Waits for this root cause alone, and for it to name all these things.
#[track_caller]
pub fn blames(mut judge: impl FnMut(&[&str]) -> Verdict, cause: &str, words: &[&str]) -> Verdict {
    eventually(|| {
        let verdict = judge(&[cause]);
        match standing(&verdict, cause).is_some_and(|text| words.iter().all(|word| text.contains(word))) {
            true => Ok(verdict),
            false => Err(format!("expected {words:?} in {verdict}")),
        }
    })
}

/// Each row has the rover's fault, its root cause, and what that must name.
fn check_each(rows: &[(&str, &str, &[&str])]) {
    let scene = scene();
    let _rover = scene.rover(&[]);
    for (fault, cause, words) in rows {
        scene.set_faults(fault);
        blames(|causes| check(&scene, causes), cause, words);
    }
}

fn speed_mps(scene: &Scene) -> f64 {
    f64::from_ne_bytes(std::fs::read(scene.path("motion")).unwrap()[24..32].try_into().unwrap())
}

/// Lets the nodes say goodbye. Killed ones would stay in the graph for 20 s.
fn shut_down(mut nodes: Process) {
    nodes.signal(Signal::SIGTERM);
    assert_eq!(nodes.exit_code(), Some(0));
}

#[test]
fn the_profile_holds_settings_but_no_secret_and_nothing_that_changes() {
    let profile = learnt();
    for setting in ["gyro_range_dps", "scan_mode", "wheel_motors", "linear.x.max_velocity"] {
        assert!(profile.contains(setting), "no {setting} in {profile}");
    }
    for unwanted in ["swordfish", "gyro_bias_estimate"] {
        assert!(!profile.contains(unwanted), "{unwanted} in {profile}");
    }
}

#[test]
fn the_healthy_rover_is_ready_standing_and_driving_and_a_changed_parameter_only_warns() {
    let scene = scene();
    let _rover = scene.rover(&[]);
    let is_faultless = || {
        eventually(|| match check(&scene, &[]) {
            verdict if verdict.list("faults").count() == 0 => Ok(()),
            verdict => Err(format!("the healthy rover has faults: {verdict}")),
        })
    };
    is_faultless();
    scene.set_faults("goal");
    wait_until("the rover drives", || speed_mps(&scene) > 0.3);
    is_faultless();

    scene.set_faults("retuned");
    let verdict = check(&scene, &[]);
    let warning = standing(&verdict, "parameter_changed node:diff_drive_controller").unwrap_or_default();
    assert!(["linear.x.max_velocity", "0.5", "1.5"].iter().all(|word| warning.contains(word)), "{verdict}");
}

#[test]
fn check_names_a_node_that_is_not_in_its_state() {
    check_each(&[
        ("nav_unconfigured", "wrong_state node:navigator", &["unconfigured"]),
        ("nav_inactive", "wrong_state node:navigator", &["inactive"]),
        ("nav_hung", "no_answer node:navigator", &[]),
        (
            "controller_inactive",
            "wrong_state node:controller_manager",
            &["diff_drive_controller", "inactive"],
        ),
        ("hardware_inactive", "wrong_state node:controller_manager", &["wheel_motors", "inactive"]),
        ("sim_time", "sim_time node:imu_driver", &["use_sim_time"]),
    ]);
}

#[test]
fn check_names_a_topic_that_lacks_one_end() {
    check_each(&[
        ("map_unpublished", "topic_missing /map", &[]),
        ("remapped", &format!("no_subscriber {DRIVE_TOPIC}"), &["/diff_drive_controller/cmdvel"]),
    ]);
}

#[test]
fn check_names_the_link_of_tf_that_is_wrong() {
    check_each(&[
        ("tf_silent", "tf_broken tf:odom", &["map"]),
        ("tf_stale", "tf_broken tf:odom", &["map"]),
        ("tf_future", "tf_future tf:odom", &["map"]),
        ("lidar_unmounted", "tf_broken tf:laser", &["chassis", "map"]),
        ("tf_two_parents", "tf_conflict tf:base_link", &["map", "odom"]),
        ("tf_two_senders", "tf_conflict tf:base_link", &["localizer", "diff_drive_controller"]),
        ("tf_loop", "tf_conflict tf:map", &["base_link"]),
    ]);
}

#[test]
fn check_names_a_double_launch_and_a_second_publisher() {
    let scene = scene();
    let _rover = scene.rover(&[]);
    let double = scene.rover(&["--only", "lidar_driver"]);
    check(&scene, &["duplicate_node node:lidar_driver"]);
    shut_down(double);
    let _second = scene.rover(&["--only", "imu_driver", "--rename", "camera_imu"]);
    blames(|causes| check(&scene, causes), "second_publisher /imu/data", &["imu_driver", "camera_imu"]);
}

#[test]
fn watch_names_what_fails_on_the_way_and_is_ready_again_afterwards() {
    let scene = scene();
    let _rover = scene.rover(&["--without", "velocity_mux"]);
    let mux = scene.rover(&["--only", "velocity_mux"]);
    let watch = ready_watch(&scene, "");
    let drive = || {
        scene.set_faults("driving");
        wait_until("the rover drives", || speed_mps(&scene) > 0.3);
        watch.expect(&[]);
    };
    for (faults, cause) in [
        ("driving mux_hung", "not_passed_on node:velocity_mux"),
        ("driving stalled", "not_moving wheels"),
        ("runaway", "uncommanded_motion wheels"),
        ("driving tf_silent", "tf_broken tf:odom"),
        ("driving nav_inactive", "wrong_state node:navigator"),
        ("driving nav_hung", "no_answer node:navigator"),
    ] {
        drive();
        scene.set_faults(faults);
        watch.expect(&[cause]);
    }
    drive();
    drop(mux);
    watch.expect(&["not_passed_on node:velocity_mux"]);
}

#[test]
fn a_driver_that_dies_is_quoted_and_one_that_keeps_dying_is_one_standing_error() {
    let scene = scene();
    let _rover = scene.rover(&["--without", "lidar_driver"]);
    let _driver = scene.rover(&["--only", "lidar_driver"]);
    let watch = ready_watch(&scene, "");
    scene.set_faults("lidar_crashes");
    blames(|causes| watch.expect(causes), "silent /front/scan", &["lost the serial port"]);

    let _respawning = scene.rover(&["--only", "lidar_driver", "--respawn"]);
    let restarting = || {
        let verdict = watch.expect(&["restarting node:lidar_driver"]);
        let faults = verdict.list("faults").filter(|fault| fault["kind"] == "restarting");
        faults.map(|fault| fault["raised_s"].clone()).collect::<Vec<_>>()
    };
    let raised_s = restarting();
    // Longer than one life of the driver and the pause after it.
    std::thread::sleep(std::time::Duration::from_secs(6));
    assert_eq!(restarting(), raised_s);
}

#[test]
fn a_check_between_two_crashes_of_a_driver_is_not_ready() {
    let scene = scene();
    let _rover = scene.rover(&["--without", "lidar_driver"]);
    scene.set_faults("lidar_crashes");
    let _respawning = scene.rover(&["--only", "lidar_driver", "--respawn"]);
    // Until its first crash, nothing is wrong with it.
    std::thread::sleep(std::time::Duration::from_secs(5));
    for _ in 0..3 {
        let verdict = scene.check(OPTIONS);
        assert_ne!(verdict.0["exit_code"], 0, "{verdict}");
    }
}

#[test]
fn an_armed_cancel_stops_a_navigation_that_bypasses_the_multiplexer() {
    let scene = scene();
    let cancel = "[[fallback]]\nname = 'cancel'\non = ['wrong_state']\ncancel = ['/navigate_to_pose']";
    scene.write("profile.toml", &format!("{}\n{cancel}\n", learnt()));
    let _rover = scene.rover(&[]);
    let watch = ready_watch(&scene, "--arm");
    scene.set_faults("bypass");
    scene.set_faults("bypass goal");
    wait_until("the rover drives", || speed_mps(&scene) > 0.3);
    assert_eq!(scene.read("goals.log"), "accepted\n");

    scene.set_faults("bypass goal hardware_inactive");
    eventually(|| match watch.expect(&["wrong_state node:controller_manager"]) {
        verdict if verdict.0["stop_state"] == "stopped" => Ok(()),
        verdict => Err(format!("the stop is {}: {verdict}", verdict.0["stop_state"])),
    });
    assert_eq!(scene.read("goals.log"), "accepted\ncancelled\n");
    wait_until("the rover stands", || speed_mps(&scene) == 0.0);
}

#[test]
fn shared_memory_that_is_not_shared_is_the_one_root_cause() {
    let scene = scene();
    let transports = std::fs::read_to_string(format!("{CHECKOUT}/tests/bed/loopback.xml")).unwrap();
    let memory =
        "<transport_descriptor><transport_id>memory</transport_id><type>SHM</type></transport_descriptor>";
    let transports = transports
        .replace("<transport_descriptors>", &format!("<transport_descriptors>{memory}"))
        .replace("<userTransports>", "<userTransports><transport_id>memory</transport_id>");
    scene.write("transports.xml", &transports);
    let with_memory = |program, arguments: &[&str]| {
        let mut command = scene.command(program);
        command.args(arguments).env("FASTRTPS_DEFAULT_PROFILES_FILE", scene.path("transports.xml"));
        command
    };
    let apart = |program| {
        let script = r#"mount -t tmpfs tmpfs /dev/shm && exec "$@""#;
        with_memory("unshare", &["--mount", "sh", "-c", script, "sh", program])
    };
    let check = |mut scrutineer: Command, causes: &[&str]| {
        scrutineer.args(format!("check --format json --profile profile.toml {OPTIONS}").split(' '));
        eventually(|| Verdict::of(&mut scrutineer).with_causes(causes))
    };
    let rover = scene.stand_in(apart("python"), "rover.py", &[]);
    let beside = ["--mount", "--wd", "--target", &rover.0.id().to_string(), SCRUTINEER];
    check(with_memory("nsenter", &beside), &[]);
    blames(|causes| check(apart(SCRUTINEER), causes), "no_data ros:topics", &["shared memory"]);
}

#[test]
fn bare_dds_publishers_are_heard_and_learnt() {
    let scene = Scene::new();
    let robot = scene.stand_in(scene.command("python"), "bare_dds.py", &[]);
    let profile = learn(&scene);
    assert!(profile.contains("/sonar") && profile.contains("rate_hz"), "{profile}");
    check(&scene, &[]);
    let watch = ready_watch(&scene, "");
    drop(robot);
    watch.expect(&["silent /sonar"]);
}
