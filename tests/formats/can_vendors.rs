//! PEAK's, SavvyCAN's and Vector's binary logs. All samples are synthetic.

use std::io::Write;

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};

use crate::formats::can_logs::read;
use crate::formats::support::*;

/// The same five lines in each version.
const TRACES: [&str; 7] = [
    ";####\n; Start time: 06.03.2024 15:06:13.191\n 1) 100 0123 2 11 AB\n 2) 200 00000123 3 RTR\n\
     3) 300 0008 4 ERROR 00 19 08 08\n 4) 350 FFFFFFFF 4 00 00 00 04 -- -- -- -- BUSLIGHT\n\
     5) 400 FFFFFFFF 4 00 00 00 10 -- -- -- -- BUSOFF\n",
    ";$FILEVERSION=1.1\n;$STARTTIME=45357.5\n 1) 100.0 Rx 0123 2 11 AB \n 2) 200.0 Tx 00000123 3 RTR\n\
     3) 300.0 Error 0008 4 00 19 08 08\n 4) 350.0 Warng FFFFFFFF 4 00 00 00 04 BUSLIGHT\n\
     5) 400.0 Warng FFFFFFFF 4 00 00 00 10 BUSOFF\n",
    ";$FILEVERSION=1.2\n;$STARTTIME=45357.5;\n 1) 100.000 1 Rx 0123 2 11 AB\n 2) 200.000 1 Tx 00000123 3 RTR\n\
     3) 300.000 1 Error 0008 4 00 19 08 08\n 4) 350.000 1 Warng FFFFFFFF 4 00 00 00 04 BUSLIGHT\n\
     5) 400.000 1 Warng FFFFFFFF 4 00 00 00 10 BUSOFF\n",
    ";$FILEVERSION=1.3\n;$STARTTIME=45357.5\n 1) 100.000 1 Rx 0123 - 2 11 AB\n 2) 200.000 1 Tx 00000123 - 3 RTR\n\
     3) 300.000 1 Error 0008 - 4 00 19 08 08\n 4) 350.000 1 Warng FFFFFFFF - 4 00 00 00 04 BUSLIGHT\n\
     5) 400.000 1 Warng FFFFFFFF - 4 00 00 00 10 BUSOFF\n",
    ";$FILEVERSION=2.0\n;$STARTTIME=45357.5\n;$COLUMNS=N,O,T,I,d,l,D\n 1 100.000 DT 0123 Rx 2 11 AB\n\
     2 200.000 RR 00000123 Tx 3\n 3 300.000 ER Rx 04 00 02 00 00\n 4 350.000 EC Rx 02 02\n\
     5 400.000 ST Rx 00 00 00 10\n",
    ";$FILEVERSION=2.1\n;$STARTTIME=45357.5\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n 1 100.000 DT 1 0123 Rx - 2 11 AB\n\
     2 200.000 RR 1 00000123 Tx - 3\n 3 300.000 ER 1 - Rx - 5 04 00 02 00 00\n 4 350.000 EV - The brake\n\
     5 400.000 ST 1 - Rx - 4 00 00 00 10\n",
    ";$FILEVERSION=3.0\n;$STARTTIME=45357.5\n;$COLUMNS=N,O,T,B,I,d,R,V,S,A,r,s,L,D\n\
     1 100.000 DT 1 123 Rx - - - - - - 2 11 AB\n 2 200.000 RR 1 00000123 Tx - - - - - - 3\n\
     3 300.000 ER 1 - Rx - - - - - - 5 04 00 02 00 00\n 4 350.000 EV 1 The brake\n\
     5 400.000 ST 1 - Rx - - - - - - 4 00 00 00 10\n",
];

const SAVVY: &str = "\
Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8
1953000000,000003E5,false,Rx,0,2,01,AB,00,00,00,00,00,00,
1953100000,00000123,true,Tx,1,0,00,00,00,00,00,00,00,00,
1953100250,18FEF100,false,Rx,0,8,01,02,03,04,05,06,07,1E,
";
const SAVVY_FRAMES: [&str; 3] =
    ["0.000000 can0 3E5#01AB", "0.100000 can1 00000123#", "0.100250 can0 18FEF100#010203040506071E"];

fn saved_in_many_ways(text: &str) -> Vec<Vec<u8>> {
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(text.as_bytes()).unwrap();
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let wide = utf16(&windows, u16::to_le_bytes);
    vec![text.into(), text.trim_end().into(), windows.into(), wide, packed.finish().unwrap()]
}

#[track_caller]
fn assert_reads(content: impl AsRef<[u8]>, expected: &[&str], warning: &str) {
    let (lines, warnings) = read(&content);
    assert_eq!(lines, expected, "{warnings}\n{}", String::from_utf8_lossy(content.as_ref()));
    assert!(warnings.contains(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
}

#[test]
fn every_version_of_trc_gives_the_same_frames() {
    let expected = [
        "0.000000 can0 123#11AB",
        "0.100000 can0 00000123#R",
        "0.200000 can0 20000080#0000000000000000",
        "0.300000 can0 20000040#0000000000000000",
    ];
    for (index, trace) in TRACES.into_iter().enumerate() {
        for content in saved_in_many_ways(trace) {
            assert_reads(content, &expected, "");
        }
        assert_reads(trace.replace(".0", ",0").replace(".5", ",5"), &expected, "");
        // Only version 3.0 cannot be read without its header.
        if index < 6 {
            let rows = trace.lines().filter(|line| !line.starts_with(';'));
            assert_reads(rows.collect::<Vec<_>>().join("\n"), &expected, "");
        }
    }
}

#[test]
fn trc_has_fd_frames_and_several_buses_and_may_be_cut() {
    let trace = ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n\
                 1 0.5 FB 2 0123 Rx - 9 01 02 03 04 05 06 07 08 09 0A 0B 0C\n\
                 2 1.5 DT 1 0124 Rx - 15 01 02 03 04 05 06 07 08\n 3 2.5 DT 1 0125 Rx - 2 01 0";
    let expected = ["0.000000 can1 123##00102030405060708090A0B0C", "0.001000 can0 124#0102030405060708"];
    assert_reads(trace, &expected, "line 5");
}

#[test]
fn savvycan_as_it_is_logged_and_saved_again() {
    let old = SAVVY.replace("Dir,", "").replace("Rx,", "").replace("Tx,", "");
    let excel = "Time Stamp;ID;Extended;Dir;Bus;LEN;D1;D2;D3;D4;D5;D6;D7;D8;\n\
                 1953000000;3,00E+05;FALSCH;Rx;0;2;1;AB;0;0;0;0;0;0;\n;;;\n\
                 1.953.100.000;123;WAHR;Tx;1;0;;;;;;;;;\n1953100250,00;18FEF100;FALSCH;Rx;0;8;1;2;3;4;5;6;7;1E;\n";
    let quoted = SAVVY.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\"\t\""))).collect();
    let below_zero = SAVVY.replace("1953000000", "-100000").replace("1953100", "");
    let headless = SAVVY.split_once('\n').unwrap().1;
    for text in [
        SAVVY.into(),
        old,
        excel.into(),
        quoted,
        below_zero,
        headless.into(),
        SAVVY.replace("000003E5", "300000"),
    ] {
        for content in saved_in_many_ways(&text) {
            assert_reads(content, &SAVVY_FRAMES, "");
        }
    }
    assert_reads(&SAVVY[..SAVVY.len() - 3], &SAVVY_FRAMES[..2], "cut off");
    assert_reads(SAVVY.replace("18FEF100", "0.00E+00"), &SAVVY_FRAMES[..2], "made a number of its id");
    assert_reads(SAVVY.replace("1953100250", "1.95E+09"), &SAVVY_FRAMES[..2], "rounded its time");
}

#[test]
fn savvycan_times_in_other_units_are_noticed() {
    for (unit, per_row, warning) in [(1e6, 2, ""), (1e3, 2, "as milliseconds"), (1.0, 2, "as seconds")] {
        let row = |index: i32| format!("{},123,false,0,1,11\n", f64::from(index * per_row) * unit / 1e3);
        let rows: String = (0..=600).map(row).collect();
        let (lines, warnings) = read(format!("Time Stamp,ID,Extended,Bus,LEN,D1\n{rows}"));
        assert_eq!((lines.len(), lines[600].as_str()), (601, "1.200000 can0 123#11"));
        assert!(warnings.contains(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
    }
}

fn object(kind: u32, header: &[u8], body: &[u8]) -> Vec<u8> {
    let size = 16 + header.len() + body.len();
    let sizes = [(16 + header.len() as u32) | 1 << 16, size as u32, kind].map(u32::to_le_bytes);
    [b"LOBJ", sizes.as_flattened(), header, body, &[0; 3][..size % 4]].concat()
}

const BLF_FRAMES: [&str; 6] = [
    "0.000000 can0 123#11AB",
    "0.100000 can1 00000123#R",
    "0.200000 can0 124##00102030405060708090A0B0C",
    "0.300000 can2 125##0070707070000000000000000",
    "0.400000 can0 20000080#0000000000000000",
    "0.500000 can1 20000080#0000000000000000",
];

/// One object of each type, in containers of this size, or in none for 0.
fn blf(container_bytes: usize, is_packed: bool) -> Vec<u8> {
    let fd_head = [1, 0, 0, 9, 0x24, 1, 0, 0, 0, 0, 0, 0, 0, 1, 12, 0, 0, 0, 0, 0];
    let fd = [&fd_head[..], &(1..=64).collect::<Vec<u8>>()].concat();
    let fd_64 = [&[3, 9, 12, 0, 0x25, 1, 0, 0, 0, 0, 0, 0, 0, 0x10][..], &[0; 26], &[7; 4]].concat();
    let bodies: [(u32, &[u8]); 7] = [
        (1, &[1, 0, 0, 2, 0x23, 1, 0, 0, 0x11, 0xAB, 0, 0, 0, 0, 0, 0]),
        (86, &[2, 0, 0x80, 3, 0x23, 1, 0, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        (100, &fd),
        (101, &fd_64),
        (73, &[1, 0, 0, 0]),
        (104, &[2, 8, 0, 0]),
        (65, b"a text, LOBJ."),
    ];
    let timed = |(tenth, (kind, body)): (u64, (u32, &[u8]))| {
        let (unit, time) = if tenth % 2 == 0 { (2_u64, tenth * 100_000_000) } else { (1, tenth * 10_000) };
        object(kind, [unit, time].map(u64::to_le_bytes).as_flattened(), body)
    };
    let stream: Vec<u8> = (0..).zip(bodies).flat_map(timed).collect();
    let container = |part: &[u8]| {
        let mut packed = ZlibEncoder::new(Vec::new(), Compression::fast());
        packed.write_all(part).unwrap();
        let (method, content) = if is_packed { (2, packed.finish().unwrap()) } else { (0, part.to_vec()) };
        object(
            10,
            &[],
            &[[method, part.len() as u64].map(u64::to_le_bytes).as_flattened(), &content].concat(),
        )
    };
    let objects = if container_bytes == 0 {
        stream
    } else {
        stream.chunks(container_bytes).flat_map(container).collect()
    };
    [&b"LOGG\x90\0\0\0"[..], &[0; 136], &objects].concat()
}

#[test]
fn blf_objects_may_lie_across_containers() {
    for container_bytes in [0, 1, 7, 50, 10_000] {
        for is_packed in [false, true] {
            assert_reads(blf(container_bytes, is_packed), &BLF_FRAMES, "");
        }
    }
}

#[test]
fn a_cut_or_damaged_blf_costs_only_that_part() {
    let plain = blf(10_000, false);
    assert_reads(&plain[..plain.len() - 60], &BLF_FRAMES[..5], "container 1: it is cut off");
    let packed = blf(10_000, true);
    assert_reads(&packed[..packed.len() - 14], &BLF_FRAMES, "it is cut off");
    // The second container holds the second frame and the start of the third.
    let mut damaged = blf(60, true);
    let second = damaged.windows(4).enumerate().filter(|(_, word)| word == b"LOBJ").nth(1).unwrap().0;
    damaged[second + 32] ^= 0xFF;
    assert_reads(damaged, &[&BLF_FRAMES[..1], &BLF_FRAMES[3..]].concat(), "container 2");
}
