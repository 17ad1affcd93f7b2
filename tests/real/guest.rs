//! Everything that needs the kernel's CAN stack. Booting is slow, so one test takes the guest through it all.

use crate::real::bed::{CHECKOUT, Container, Guest, Profile, SCRUTINEER, Scene, eventually};
use crate::synthetic_bus::{log, with};

const CAN: &str = "--only can,ecu";
/// Half the AP4's rate, with deadlines to match, which an emulated computer keeps.
const SLOW_BUS: &str = "[[can]]
    interface = 'can0'
    bitrate = 1_000_000
    txqueuelen = 1000
    restart_ms = 100
    dbc = 'ap4.dbc'
    frame = [
      { id = 0x5DC, sender = 'speed sensor unit', period_ms = 200 },
      { id = 0x7D0, sender = 'SPCU', period_ms = 200 },
      { id = 0x1F4, sender = 'SPCU', error_signals = ['Propulsion_Error', 'Steering_Error'] },
      { id = 0x3E8, sender = 'HWI', period_ms = 200, optional = true },
    ]";
const SPEED_ECU: &str = "cangen can1 -i -g 200 -I 5DC -L 8 -D 0000000000006400 & speed=$!";
const STEERING_ECU: &str = "cangen can1 -i -g 200 -I 7D0 -L 8 -D 0000000000000000 & steering=$!";

#[test]
fn socketcan_netlink_all_stages_and_systemd() {
    let scene = Scene::new();
    Profile::ap4(&scene).with(SLOW_BUS).save(&scene);
    let mut guest = Guest::boot(&scene);
    learnt_counters_checksums_and_rates_are_watched(&scene, &mut guest);
    the_link_is_judged_and_raised(&mut guest);
    the_ecus_are_heard(&mut guest);
    a_profile_is_learnt_from_the_bus(&scene, &mut guest);
    a_dropped_link_raises_and_clears_and_the_stop_reaches_the_bus(&scene, &mut guest);
    a_recreated_link_is_heard_again(&scene, &mut guest);

    guest.run(
        "ip address add 10.0.2.15/24 dev eth0 && ip link set eth0 up && ip route add default via 10.0.2.2",
    );
    let container = Container::new(&scene);
    setup_takes_a_fresh_install_to_a_running_watchdog(&scene, &mut guest);
    the_units_run_under_systemd(&scene, &mut guest, &container);
    all_stages_run_together(&scene, &mut guest, &container);
}

fn the_link_is_judged_and_raised(guest: &mut Guest) {
    guest.check(CAN).is("1 can:1 ecu:blocked").says("link_down");
    guest.run("ip link set can0 up type can bitrate 500000 listen-only on");
    guest.check(CAN).is("1 can:2 ecu:blocked").says("500000").says("cannot_send");
    assert_eq!(guest.check("--only can --bring-up").is("0").bring_up(), "link:done");
    let link = guest.run("ip -details link show can0");
    assert!(
        ["state UP", "bitrate 1000000", "qlen 1000", "restart-ms 100"]
            .iter()
            .all(|setting| link.contains(setting)),
        "{link}"
    );
    assert_eq!(guest.check("--only can --bring-up").is("0").bring_up(), "link:not_needed");

    guest.run("sed 's/^bitrate = .*/bitrate = 1000/' profile.toml >slow.toml");
    let refused = guest.attempt("scrutineer check --profile slow.toml --only can --bring-up").1;
    assert!(refused.contains("cannot set 1000 bit/s"), "{refused}");
    assert!(guest.run("ip link show can0").contains("state UP"), "a refused setting left the link down");
}

fn the_ecus_are_heard(guest: &mut Guest) {
    guest.run(&format!("ip link set can1 up type can bitrate 1000000; {STEERING_ECU}"));
    assert_eq!(guest.check_until(CAN, "8 ecu:1").says("speed sensor unit").causes(), ["silent can:0x5DC"]);
    guest.run(SPEED_ECU);
    guest.check_until(CAN, "0");
    guest.run("cangen can1 -g 200 -I 1F4 -L 1 -D 04 & error=$!");
    guest.check_until(CAN, "8 ecu:16").says("Steering_Error");
    guest.run("kill $error");
}

fn a_profile_is_learnt_from_the_bus(scene: &Scene, guest: &mut Guest) {
    // In a starved guest, a frame may not look periodic.
    eventually(|| {
        guest.run("scrutineer learn --force --seconds 4 -o learnt.toml");
        let learnt: toml::Table = scene.read("learnt.toml").parse().unwrap();
        let bus = &learnt["can"][0];
        assert_eq!(bus["bitrate"].as_integer(), Some(1_000_000));
        let frames = bus.get("frame").and_then(toml::Value::as_array).into_iter().flatten();
        let ids: Vec<_> = frames.filter_map(|frame| frame["id"].as_integer()).collect();
        if ids == [0x5DC, 0x7D0] { Ok(()) } else { Err(scene.read("learnt.toml")) }
    });
}

fn a_dropped_link_raises_and_clears_and_the_stop_reaches_the_bus(scene: &Scene, guest: &mut Guest) {
    guest.run(&format!("scrutineer watch --profile profile.toml {CAN} --arm >watch.log 2>&1 & watch=$!"));
    acknowledge_until_ready(guest);
    guest.run("ip link set can0 down");
    guest.expect(&["link_down link:can0"]);
    guest.run("ip link set can0 up");
    // Throttle and brake at 850 mV, and nothing else. Were our own frames heard, they would silence the fallback.
    let heard = guest.run("timeout 60 candump -L -n 10 can1,3E8:7FF");
    assert_eq!(heard.matches("3E8#52030000A4060000").count(), 10, "{heard}{}", scene.read("watch.log"));
    acknowledge_until_ready(guest);
    guest.run("kill $watch; wait $watch; true");
}

fn acknowledge_until_ready(guest: &mut Guest) {
    eventually(|| match guest.attempt("scrutineer acknowledge; scrutineer status") {
        (0, _) => Ok(()),
        (_, state) => Err(state),
    });
}

fn a_recreated_link_is_heard_again(scene: &Scene, guest: &mut Guest) {
    let profile =
        "format = 1\nname = 'bench'\n[[can]]\ninterface = 'vcan0'\nframe = [{ id = 0x123, period_ms = 200 }]";
    scene.write("virtual.toml", profile);
    guest.run("scrutineer watch --profile virtual.toml >watch.log 2>&1 & watch=$!");
    for _ in 0..2 {
        guest.expect(&["link_missing link:vcan0"]).says("can0, can1");
        guest.run("ip link add vcan0 up type vcan; cangen vcan0 -g 200 -I 123 -L 8 2>/dev/null &");
        guest.expect(&[]);
        // What a driver sends when its controller goes bus-off.
        guest.run("cansend vcan0 20000040#0000000000000000");
        eventually(|| {
            guest.expect(&[]).to_string().find("bus_off").ok_or("the error frame is not heard".into())
        });
        guest.run("ip link delete vcan0");
    }
    guest.run("kill $watch; wait $watch; true");
}

fn learnt_counters_checksums_and_rates_are_watched(scene: &Scene, guest: &mut Guest) {
    let play = |guest: &mut Guest, fault: &str, id: u32| {
        scene.write(&format!("{fault}.log"), &log(0.1, 3000, with(fault, id, 0)));
        guest.run(&format!("kill $player 2>/dev/null; canplayer -I {fault}.log vcan1=can0 & player=$!"));
    };
    guest.run("ip link add vcan1 type vcan; ip link set vcan1 mtu 72 up; player=");
    play(guest, "good", 0);
    eventually(|| {
        guest.run("scrutineer learn --force --seconds 6  -o counted.toml");
        let learnt = scene.read("counted.toml");
        if learnt.matches("checksum = ").count() == 3 && learnt.matches("counter = ").count() == 3 {
            Ok(())
        } else {
            Err(learnt)
        }
    });
    guest.run(&format!("scrutineer watch --profile counted.toml {CAN} >watch.log 2>&1 & watch=$!"));
    guest.expect(&[]);
    for (fault, id, cause) in [
        ("hung", 0x300, "counter_stuck can:0x300"),
        ("checksum", 0x100, "bad_checksum can:0x100"),
        ("doubled", 0x200, "frames_doubled can:0x200"),
    ] {
        play(guest, fault, id);
        guest.expect(&[cause]);
    }
    play(guest, "thinned", 0x100);
    eventually(|| guest.expect(&[]).to_string().find("frames_lost").ok_or("no loss is named".into()));
    guest.run("kill $watch $player; wait $watch; ip link delete vcan1");
}

fn setup_takes_a_fresh_install_to_a_running_watchdog(scene: &Scene, guest: &mut Guest) {
    scene.shell(&format!("{CHECKOUT}/packaging/build-deb {SCRUTINEER} ."));
    guest.run(&format!(". {CHECKOUT}/tests/bed/start-systemd"));
    eventually(|| {
        (guest.attempt("inside systemctl daemon-reload").0 == 0).then_some(()).ok_or(scene.read("units.log"))
    });
    guest.run("inside dpkg --force-depends --install /mnt/scrutineer_*.deb");
    guest.run("inside scrutineer setup --dry-run");
    assert_eq!(guest.run("inside find /etc -name 'profile.toml' -o -name 'scrutineer-*'"), "");

    // A starved guest may lose frames, and setup may be run again.
    eventually(|| match guest.attempt("inside scrutineer setup --yes --from learn --skip host") {
        (0, text) if text.contains("id = 0x5DC") => Ok(()),
        (_, text) => Err(text + &scene.read("job.err")),
    });
    guest.run("inside systemctl is-active scrutineer-watch && inside systemctl stop scrutineer-watch");
    guest.run("inside test -d /run/scrutineer -a ! -e /run/scrutineer/scrutineer.prom");
}

fn the_units_run_under_systemd(scene: &Scene, guest: &mut Guest, container: &Container) {
    container.run("", "exec sleep infinity");
    let frames = "frame = [{ id = 0x5DC, period_ms = 200 }]";
    scene.write(
        "units.toml",
        &format!(
            "format = 1\nname = 'bench'\ncontainer = [{{ name = '{}' }}]\n[host]\nmin_disk_mb = 0\ndisks = ['/var/lib']\n{}\n{frames}",
            container.name,
            SLOW_BUS.split("dbc =").next().unwrap()
        ),
    );
    // The units that setup has enabled start as at a boot.
    guest.run(
        "ip link set can0 down txqueuelen 10; kill -STOP $speed
         inside socat -t5 UNIX-LISTEN:/run/docker.sock,fork TCP:${DOCKER_HOST#tcp://} 2>/dev/null &
         inside cp /mnt/units.toml /etc/scrutineer/profile.toml
         inside systemctl start --no-block multi-user.target",
    );
    let property = |guest: &mut Guest, unit: &str, name: &str| {
        guest
            .attempt(&format!("inside systemctl show --value -p {name} scrutineer-{unit}"))
            .1
            .trim()
            .to_owned()
    };
    let until = |condition: &mut dyn FnMut() -> bool| {
        eventually(|| condition().then_some(()).ok_or(scene.read("units.log")))
    };
    // The check raises the link, misses an ECU and fails; the watchdog starts all the same.
    until(&mut || property(guest, "watch.service", "ActiveState") == "active");
    assert_eq!(property(guest, "check.service", "ExecMainStatus"), "8", "{}", scene.read("units.log"));
    assert_eq!(property(guest, "ready.target", "ActiveState"), "inactive");
    assert!(guest.run("inside cat /var/lib/scrutineer/startup_report.txt").contains("[FAILED]"));

    guest.run("kill -CONT $speed");
    until(&mut || guest.attempt("inside systemctl start scrutineer-ready.target").0 == 0);
    until(&mut || {
        guest.attempt("inside scrutineer status | grep -E '^READY|^DEGRADED|docker +ok'").1.lines().count()
            == 2
    });

    let text = guest.attempt("inside scrutineer setup --yes").1;
    assert!(text.contains("is kept: it has been edited") && text.contains("The watchdog runs"), "{text}");

    let restarts = property(guest, "watch.service", "NRestarts");
    guest.run("inside systemctl kill --signal=STOP scrutineer-watch.service");
    until(&mut || property(guest, "watch.service", "NRestarts") != restarts);

    guest.run("inside dpkg --remove scrutineer && inside ls /etc/scrutineer/profile.toml /var/lib/scrutineer/latest.json");
    assert_eq!(guest.attempt("inside pgrep -x scrutineer; inside find /etc -name 'scrutineer-*'").1, "");
    guest.run("kill -KILL $systemd");
}

fn all_stages_run_together(scene: &Scene, guest: &mut Guest, container: &Container) {
    Profile::ap4(scene).with(SLOW_BUS).with("host.disks = ['/run']").save(scene);
    scene.set_faults("quiet");
    container.run_kart("");
    container.wait_for_kart();
    guest.run(
        "kill $speed $steering
         stty -F /dev/ttyS1 raw -echo; canplayer -t can1=can0 </dev/ttyS1 &",
    );
    let verdict = guest.check_until("", "0");
    assert!(verdict.list("stages").all(|stage| stage["status"] != "skipped"), "{}", verdict.0);
    assert!(scene.commands("/camera_cmd_vel").contains(&(0.0, -1.0)));

    scene.set_faults("quiet ecu_silent");
    let verdict = guest.check_until("", "8 ecu:1 sensors:blocked steering:blocked");
    assert_eq!(verdict.causes(), ["silent can:0x5DC"]);
}
