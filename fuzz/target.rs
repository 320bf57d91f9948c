//! Each binary fuzzes the target of its own name.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| bumpless_fuzz::run(env!("CARGO_BIN_NAME"), input));
