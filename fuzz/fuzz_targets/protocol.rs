#![no_main]
libfuzzer_sys::fuzz_target!(|input: &[u8]| scrutineer_fuzz::protocol(input));
