//! A soft PLC for IEC 61499 that checks a change before making it.

fn main() {}
