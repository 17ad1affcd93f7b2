//! `--bring-up` with a real compose project, and with a container that has none.

use std::process::Command;

use crate::real::bed::{CHECKOUT, Container, Profile, Scene, docker, succeed};

#[test]
fn the_machines_own_compose() {
    builds_and_starts_only_what_is_needed(&Scene::new(), "", "");
}

#[test]
fn compose_v2() {
    builds_and_starts_only_what_is_needed(&with_compose_v2(), "", "");
}

#[test]
fn compose_v2_with_the_old_names_and_a_service_behind_a_profile() {
    builds_and_starts_only_what_is_needed(
        &with_compose_v2(),
        "COMPOSE_COMPATIBILITY=true",
        "profiles: [track],",
    );
}

fn with_compose_v2() -> Scene {
    let scene = Scene::new();
    let link = "source $0/tests/bed/bed.sh; need_compose; mkdir $1; ln -s $compose/cli-plugins $1";
    succeed(Command::new("bash").args(["-ec", link, CHECKOUT]).arg(scene.path("docker-config")));
    let version = scene.shell("docker compose version --short");
    assert!(version.starts_with("2."), "{version}");
    scene
}

fn builds_and_starts_only_what_is_needed(scene: &Scene, variables: &str, settings: &str) {
    let container = Container::new(scene);
    let name = &container.name;
    let dockerfile = format!("FROM {name}:base\nLABEL {name}=\nCOPY payload /\n");
    let service = format!(
        "{{ {settings} build: ., container_name: {name}, command: sleep 600, network_mode: none, stop_signal: SIGKILL, \
         volumes: ['/usr:/usr:ro'] }}"
    );
    // The folder names the project, and with it the image.
    let write = |file: &str, text: &str| scene.write(&format!("{name}/{file}"), text);
    write("compose.yaml", &format!("services:\n  ros2: {service}\n"));
    write(".env", variables);
    write("docker-compose.override.yaml", "services: { ros2: { environment: [PLACE=track] } }");
    write("Dockerfile", &dockerfile);
    Profile::ap4(scene)
        .with(&format!(
            "container = [{{ name = '{name}', service = 'ros2', compose_file = '{name}/compose.yaml' }}]"
        ))
        .save(scene);
    let bring_up = || scene.check("--only docker --bring-up");

    assert_eq!(bring_up().is("4 docker:4").says("payload").bring_up(), "build:failed");
    write("payload", "first");
    scene.check("--only docker").is("4 docker:4");
    assert_eq!(bring_up().is("0").bring_up(), "build:done start:done");
    assert_eq!(docker(&["exec", name, "printenv", "PLACE"]), "track");

    let started = container.inspect("State.StartedAt");
    write("notes", "nothing copies this");
    write("payload", "first");
    assert_eq!(bring_up().is("0").bring_up(), "build:not_needed start:not_needed");
    assert_eq!(container.inspect("State.StartedAt"), started);

    write("payload", "second");
    assert_eq!(bring_up().is("0").bring_up(), "build:done start:done");
    assert_eq!(docker(&["exec", name, "cat", "/payload"]), "second");

    docker(&["stop", name]);
    write("Dockerfile", &format!("{dockerfile}COPY not-downloaded /\n"));
    assert_eq!(bring_up().is("0").says("build_failed").bring_up(), "build:kept_old_image start:done");
    assert_eq!(docker(&["exec", name, "cat", "/payload"]), "second");

    write("compose.yaml", "services: [");
    bring_up().is("0").says("warn build_failed").says("runs as it did before");
}

#[test]
fn starts_an_existing_container_that_has_no_compose_file() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    let name = &container.name;
    Profile::ap4(&scene).save(&scene);
    let bring_up = || scene.check("--only docker --bring-up");
    assert_eq!(bring_up().is("4 docker:4").says("create it once").bring_up(), "start:failed");

    let image = format!("{name}:base");
    let create = |program| {
        let options = ["--network=none", "--stop-signal=KILL", "--volume=/usr:/usr:ro"];
        docker(&[&["create", "--name", name], &options[..], &[&image, program, "600"]].concat())
    };
    create("no-such-program");
    assert_eq!(bring_up().is("4 docker:8").says("no-such-program").bring_up(), "start:failed");
    docker(&["rm", name]);

    create("/usr/bin/sleep");
    scene.check("--only docker").is("4 docker:8");
    assert_eq!(bring_up().is("0").bring_up(), "start:done");
    let started = container.inspect("State.StartedAt");
    assert_eq!(bring_up().is("0").bring_up(), "start:not_needed");
    assert_eq!(container.inspect("State.StartedAt"), started);
}

#[test]
fn the_agent_waits_for_an_exited_container_to_be_started() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    Profile::ap4(&scene).with("ros.startup_s = 90").save(&scene);
    container.run_kart("");
    docker(&["stop", &container.name]);
    assert_eq!(scene.check("--only docker,ros --bring-up").is("0").bring_up(), "start:done");
}
