//! The stage `docker`, and the agent through Docker exec.

use nix::sys::signal::Signal;

use crate::real::bed::{
    Container, DaemonProxy, Process, Profile, SCRUTINEER, Scene, Verdict, agents_beside, docker, wait_until,
};

#[test]
fn each_state_of_a_container_has_its_code_and_blocks_ros() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    let check = || scene.check("--only docker,ros");
    Profile::ap4(&scene)
        .with(&format!("container = [{{ name = '{0}', image = '{0}:none' }}]", container.name))
        .save(&scene);
    check().is("4 docker:2 ros:blocked");
    Profile::ap4(&scene).save(&scene);
    check().is("4 docker:4 ros:blocked");

    container.run("", "echo starting; echo colcon failed >&2; exit 3");
    docker(&["wait", &container.name]);
    check().is("4 docker:8 ros:blocked").says("code 3").says("colcon failed");

    container.run("--memory=16m --memory-swap=16m", "exec tail /dev/zero");
    docker(&["wait", &container.name]);
    check().is("4 docker:8 ros:blocked").says("code 137");

    container.run("--restart=always", "echo crashed; exit 1");
    wait_until("it has restarted", || container.inspect("RestartCount").parse::<u32>().unwrap() >= 3);
    check().is("4 docker:16 ros:blocked").says("crashed");

    // The check begins before Docker has a verdict.
    container.run("--health-cmd=false --health-interval=2s --health-retries=1", "sleep 600");
    check().is("4 docker:16 ros:blocked");

    container.run("", "sleep 600");
    scene.check("--only docker").is("0");
    docker(&["pause", &container.name]);
    check().is("4 docker:8 ros:blocked").says("paused");
    docker(&["unpause", &container.name]);

    scene.write("setup.bash", "");
    check().is("16 ros:8").says(&format!("agent/install {} {}`", container.name, scene.path("").display()));
}

#[test]
fn a_daemon_that_is_absent_mute_hung_or_forbidden_is_named() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let check = |command: &mut std::process::Command| {
        Verdict::of(command.env("DOCKER_HOST", DaemonProxy::address(&scene))).is("4 docker:1 ros:blocked")
    };
    check(&mut scene.check_command("--only docker,ros")).says("no Docker socket");

    let mut socat = scene.command("socat");
    let hangs_up = Process::spawn(socat.args(["UNIX-LISTEN:docker.sock,fork", "SYSTEM:sed -n /^.$/q"]));
    wait_until("it listens", || scene.path("docker.sock").exists());
    check(&mut scene.check_command("--only docker,ros"))
        .says("cannot talk to the Docker daemon: connection closed");
    drop(hangs_up);

    let proxy = DaemonProxy::start(&scene);
    proxy.signal(Signal::SIGSTOP);
    check(&mut scene.check_command("--only docker,ros")).says("no answer");

    scene.shell("chmod 0 docker.sock");
    let mut unprivileged = scene.command("setpriv");
    unprivileged.args(["--bounding-set=-dac_override", "--inh-caps=-all", SCRUTINEER]);
    check(unprivileged.args("check --profile profile.toml --format json --only docker,ros".split(' ')))
        .says("daemon_denied");
}

#[test]
fn waits_for_a_container_that_is_starting_but_not_for_one_past_its_allowance() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    Profile::ap4(&scene).with("ros.startup_s = 90").save(&scene);
    // As while colcon builds: the setup script comes late, and the nodes later than discovery alone would wait.
    container.run_kart("mv setup.bash unbuilt; sleep 1; mv unbuilt setup.bash; sleep 5");
    scene.check("--only docker,ros,sensors").is("0");
    wait_until("no agent is left", || agents_beside(container.pid()).is_empty());

    Profile::ap4(&scene).with("ros.startup_s = 1").save(&scene);
    container.run_kart("sleep 40");
    scene.check("--only docker,ros").says("empty_graph");
}
