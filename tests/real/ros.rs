//! The stages `ros` and `sensors`, against the stand-in kart on the host.

use crate::real::bed::{Profile, SCRUTINEER, Scene, Verdict, agents_beside, wait_until};

const SENSORS: &str = "--ros-local --only ros,sensors";

#[test]
fn each_sensor_passes_and_fails_with_its_own_code() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    scene.set_faults("imu_best_effort");
    let _kart = scene.kart(&[]);
    scene.check(SENSORS).is("0");
    for (fault, summary, cause) in [
        ("imu_frozen", "32 sensors:2", "frozen /imu"),
        ("imu_nan", "32 sensors:2", "not_finite /imu"),
        ("imu_silent", "32 sensors:2", "silent /imu"),
        ("scan_blocked", "32 sensors:4", "scan_blocked /scan"),
    ] {
        scene.set_faults(fault);
        assert_eq!(scene.check(SENSORS).is(summary).causes(), [cause]);
    }
    scene.set_faults("ecu_silent");
    scene.check("--ros-local --only ros,sensors,steering").is("32 sensors:1 steering:blocked");
    assert_eq!(scene.read("commands.log"), "");
    wait_until("no agent is left", || agents_beside(scene.pid()).is_empty());
}

#[test]
fn a_missing_node_blocks_what_depends_on_ros() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let _kart = scene.kart(&["--without", "socket_can_sender"]);
    let verdict = scene
        .check("--ros-local --only ros,sensors,steering")
        .is("16 ros:1 sensors:blocked steering:blocked");
    assert_eq!(verdict.causes(), ["node_missing node:socket_can_sender"]);
    assert_eq!(scene.read("commands.log"), "");
}

#[test]
fn the_domain_in_the_environment_wins_and_an_empty_one_is_named() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let _kart = scene.kart(&[]);
    Verdict::of(scene.check_command("--ros-local --only ros").env_remove("ROS_DOMAIN_ID")).is("0");
    let elsewhere = Verdict::of(scene.check_command("--ros-local --only ros").env("ROS_DOMAIN_ID", "7"));
    elsewhere.says("empty_graph").says("7");
}

#[test]
fn a_missing_or_mismatched_agent_comes_with_the_command_that_builds_it() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let path = format!("{}:/usr/bin", scene.path("bin").display());
    let check =
        || Verdict::of(scene.check_command(SENSORS).env("PATH", &path)).is("16 ros:8 sensors:blocked");
    check().says("not on PATH").says("agent/install --local`");
    scene.write_script("bin/scrutineer-ros", "echo scrutineer-ros protocol 999; exec cat >/dev/null");
    check().says("protocol 999").says("agent/install --local`");
}

#[test]
fn a_profile_learnt_from_the_running_kart_notices_a_lost_node() {
    let scene = Scene::new();
    let _kart = scene.kart(&["--without", "sllidar_node"]);
    let lidar = scene.kart(&["--only", "sllidar_node"]);
    // The agent starts only after the time that the survey takes.
    scene.write_script("slow/scrutineer-ros", "sleep 6; PATH=${PATH#*:} exec scrutineer-ros");
    scene.shell(&format!("PATH=$PWD/slow:$PATH {SCRUTINEER} learn --ros-local --seconds 5 -o profile.toml"));
    // Its deadlines are those of a real vehicle, which a loaded machine sometimes misses.
    wait_until("the healthy kart passes", || scene.check(SENSORS).summary() == "0");
    drop(lidar);
    assert_ne!(scene.check(SENSORS).says("sllidar_node").summary(), "0");
}
