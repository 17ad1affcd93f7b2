//! The watchdog outlives what it watches, raises the one cause, and clears it.

use nix::sys::signal::Signal;

use crate::real::bed::{
    Container, DaemonProxy, Profile, Scene, Watch, agents_beside, docker, has_exited, signal, wait_until,
};

#[test]
fn a_killed_node_and_a_killed_or_hung_agent_raise_and_clear() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let _kart = scene.kart(&["--without", "sllidar_node"]);
    let lidar = scene.kart(&["--only", "sllidar_node"]);
    let mut watch = Watch::start(&scene, &mut scene.scrutineer("watch --ros-local --only ros,sensors"));
    watch.expect(&[]);

    drop(lidar);
    watch.expect(&["silent /scan"]);
    let _lidar = scene.kart(&["--only", "sllidar_node"]);
    watch.expect(&[]);

    for blow in [Signal::SIGKILL, Signal::SIGSTOP] {
        let agent = agents_beside(scene.pid())[0];
        signal(agent, blow);
        wait_until("the agent is replaced", || has_exited(agent) && agents_beside(scene.pid()).len() == 1);
        watch.expect(&[]).says("error agent_lost");
    }
    assert_eq!(scene.read("commands.log"), "", "unarmed, it must send nothing");
    watch.process.signal(Signal::SIGTERM);
    watch.process.exit_code();
    wait_until("no agent is left", || agents_beside(scene.pid()).is_empty());
}

#[test]
fn a_stopped_container_and_a_lost_daemon_raise_and_clear() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let (container, proxy) = (Container::new(&scene), DaemonProxy::start(&scene));
    container.run_kart("");
    container.wait_for_kart();
    let mut command = scene.scrutineer("watch --only docker,ros,sensors");
    let watch = Watch::start(&scene, command.env("DOCKER_HOST", DaemonProxy::address(&scene)));
    watch.expect(&[]);

    for _ in 0..2 {
        docker(&["stop", &container.name]);
        watch.expect(&[&format!("container_exited container:{}", container.name)]);
        docker(&["start", &container.name]);
        let verdict = watch.expect(&[]);
        assert!(verdict.list("faults").all(|fault| fault["kind"] != "restarting"), "{verdict}");
    }

    drop(proxy);
    watch.expect(&["daemon_unreachable docker:daemon"]);
    let _proxy = DaemonProxy::start(&scene);
    watch.expect(&[]);

    wait_until("one agent is left", || agents_beside(container.pid()).len() == 1);
    let agent = agents_beside(container.pid())[0];
    signal(agent, Signal::SIGSTOP);
    wait_until("the hung agent is gone", || has_exited(agent));
    watch.expect(&[]);
}

#[test]
fn the_armed_stop_reaches_the_multiplexer_even_through_a_new_agent() {
    let scene = Scene::new();
    Profile::ap4(&scene).save(&scene);
    let _kart = scene.kart(&[]);
    let watch = Watch::start(&scene, &mut scene.scrutineer("watch --arm --ros-local --only ros,sensors"));
    let stops = || scene.commands("/scrutineer_cmd_vel");
    watch.expect(&[]);
    assert_eq!(stops(), []);

    scene.set_faults("imu_nan");
    watch.expect(&["not_finite /imu"]);
    wait_until("the stop arrives", || !stops().is_empty());
    scene.set_faults("");
    signal(agents_beside(scene.pid())[0], Signal::SIGKILL);
    let before = stops().len();
    wait_until("the stop stays latched", || stops().len() > before + 10);
    assert!(stops().iter().all(|&command| command == (0.0, 0.0)));
}

#[test]
fn armed_fallbacks_run_a_program_and_restart_the_container() {
    let scene = Scene::new();
    let container = Container::new(&scene);
    let fallbacks = format!(
        "fallback = [{{ name = 'note', on = ['/imu'], run = ['sh', '-c', 'echo $SCRUTINEER_KIND >noted'] }},
                     {{ name = 'again', on = ['/imu'], restart = '{}' }}]",
        container.name
    );
    Profile::ap4(&scene).with(&fallbacks).save(&scene);
    container.run_kart("rm -f faults");
    container.wait_for_kart();
    let watch = Watch::start(&scene, &mut scene.scrutineer("watch --arm --only docker,ros,sensors"));
    watch.expect(&[]);
    scene.set_faults("imu_nan");
    container.wait_for_kart();
    watch.expect(&[]);
    assert_eq!(scene.read("noted"), "not_finite\n");
}
