//! `localize`, `map`, `calibrate` and `eval` on input that is faulty, or not what it seems.

use crate::run::{Scratch, assert_says};

fn figure(scratch: &Scratch, arguments: &str, name: &str) -> f64 {
    let ran = scratch.run(&format!("{arguments} --format json"));
    serde_json::from_str::<serde_json::Value>(&ran.stdout).unwrap()[name].as_f64().unwrap()
}

#[test]
fn a_faulty_imu_is_named_and_left_out() {
    let scratch = Scratch::new();
    for fault in ["imu_flipped", "imu_frozen@10", "gyro_bias@10"] {
        scratch.run(&format!("simulate lap --seconds 40 --fault {fault} -o lap"));
        assert_says(&scratch.run("localize lap --profile ap4 -o path.tum").stderr, &["has errors", "/imu"]);
        assert!(figure(&scratch, "eval path.tum lap/truth.tum", "position_rmse_m") < 2.0, "{fault}");
    }
    scratch.run("simulate stand --seconds 10 --fault imu_zeros -o lap");
    assert_says(&scratch.refusal("calibrate noise lap --profile ap4"), &["values that vary"]);
}

#[test]
fn the_wheel_scale_rests_only_on_wheels_that_were_heard() {
    let scratch = Scratch::new();
    let [whole, cut] = ["", "--fault ecu_silent@20"].map(|fault| {
        scratch.run(&format!("simulate lap --seconds 40 {fault} -o lap"));
        figure(&scratch, "map lap --profile ap4 -o track", "wheel_scale")
    });
    assert!((cut - whole).abs() < 0.01, "{cut} {whole}");
}

#[test]
fn an_imu_that_is_heard_before_its_tf_is_mounted_all_the_same() {
    let scratch = Scratch::new();
    if scratch.has_data() {
        scratch.run("localize data/laps/healthy-a/bag --method ekf -o path.tum");
        assert!(figure(&scratch, "eval path.tum data/laps/healthy-a/truth.tum", "yaw_rmse_deg") < 5.0);
    }
}

#[test]
fn a_table_that_cannot_give_a_path_gives_a_message() {
    let scratch = Scratch::new();
    let table = |header: &str, row: fn(f64) -> String| {
        let rows: Vec<_> = (0..500).map(|tenths| row(f64::from(tenths) / 10.0)).collect();
        scratch.write("run.csv", format!("{header}\n{}", rows.join("\n")));
        "localize run.csv --method ekf -o path.tum"
    };
    assert_says(&scratch.refusal(table("t,vx", |t| format!("{t},1"))), &["how the vehicle turns"]);
    assert_says(&scratch.refusal(table("t,vx,gyro", |t| format!("{:.0},1,0.1", t * 1e3))), &["`t [ms]`"]);
    assert_says(
        &scratch.refusal(table("t,vx,imu_yaw", |t| format!("{t},1,{}", t * 20.0))),
        &["`imu_yaw [deg]`"],
    );
    let gap = table("t,vx,gyro", |t| format!("{t},1,{}", if (20.0..30.0).contains(&t) { "" } else { "0.1" }));
    assert_says(&scratch.run(gap).stderr, &["the turn is missing for"]);
}

#[test]
fn a_truth_whose_body_is_turned_gets_a_hint() {
    let scratch = Scratch::new();
    for (name, turned_rad) in [("own.csv", 0.0), ("truth.csv", 1.0)] {
        let row = |t: f64| format!("{t},{},{},{}\n", t.sin(), 1.0 - t.cos(), t + turned_rad);
        let rows: String = (0..300).map(|step| row(f64::from(step) / 100.0)).collect();
        scratch.write(name, format!("t,x,y,yaw\n{rows}"));
    }
    assert_says(&scratch.run("eval own.csv truth.csv --time-shift 0").stderr, &["--marker-offset X,Y,57"]);
}
