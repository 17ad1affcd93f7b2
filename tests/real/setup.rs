//! `setup` and the prebuilt agents, laid out as in the package, on real nodes in a container that has no agent.

use crate::real::bed::{CHECKOUT, Container, SCRUTINEER, Scene, eventually, wait_until};

/// The test bed's agent stands for the package's, under this distribution's name.
fn install(scene: &Scene, distribution: &str) {
    let agents = "usr/lib/scrutineer/agents";
    scene.shell(&format!(
        "rm -rf usr; mkdir -p usr/bin {agents}/{distribution}; cp {SCRUTINEER} usr/bin
         cp \"$(command -v scrutineer-ros)\" {agents}/{distribution}"
    ));
}

fn run(scene: &Scene, arguments: &str) -> (Option<i32>, String) {
    let mut command = scene.command(scene.path("usr/bin/scrutineer").to_str().unwrap());
    let output = command.args(arguments.split(' ')).output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
}

#[test]
fn setup_finds_the_ros_of_a_read_only_container_and_brings_its_own_agent() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    let nodes = format!("{CHECKOUT}/tests/bed/rover.py . --only imu_driver lidar_driver");
    container.run(
        "--read-only --tmpfs /tmp:exec",
        &format!("source setup.bash; ROS_LOG_DIR=/tmp ROS_DOMAIN_ID=23 exec python {nodes}"),
    );
    wait_until("the nodes are up", || scene.path("ready-1").exists());
    let setup =
        format!("setup --yes --from learn --container {} -o robot.toml --skip host,docker", container.name);

    install(&scene, "humble");
    let (code, text) = run(&scene, &setup);
    assert!(
        code == Some(128) && text.contains("suits ROS jazzy") && text.contains("agent/install"),
        "{text}"
    );

    install(&scene, "jazzy");
    eventually(|| match run(&scene, &setup) {
        (Some(0), text) if text.contains("domain 23") && text.contains("\nREADY") => Ok(()),
        (_, text) => Err(text),
    });
    assert!(scene.read("robot.toml").contains("/imu/data"));

    scene.set_faults("sim_time");
    let (code, text) = run(&scene, "check --profile robot.toml --skip host,docker");
    assert!(code != Some(0) && text.contains("use_sim_time"), "{text}");
}

#[test]
fn a_name_is_not_taken_for_the_start_of_another_containers_id() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    container.run("", "exec sleep infinity");
    let name = &container.inspect("Id")[..4];
    scene.write("profile.toml", &format!("format = 1\nname = 'bench'\ncontainer = [{{ name = '{name}' }}]"));
    assert_eq!(scene.check("").causes(), [format!("container_missing container:{name}")]);
}

#[test]
fn the_sweep_is_on_only_after_a_yes_and_a_last_no_changes_nothing() {
    let scene = Scene::new();
    for (answers, sweep) in [(r"what\ny\n\nn\n", "    # [sweep]"), (r"y\ny\nn\n", "    [sweep]")] {
        let setup = format!("DOCKER_HOST=unix:///nowhere {SCRUTINEER} setup -o robot.toml");
        let text = scene.shell(&format!("printf '{answers}' | script -qec '{setup}' /dev/null"));
        assert!(text.lines().any(|line| line == sweep) && text.ends_with("Nothing was changed."), "{text}");
        assert!(!scene.path("robot.toml").exists());
    }
}
